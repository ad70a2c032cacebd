import type { Target } from "../definitions/links.ts";
import type { Execution } from "../execution/chain/command-state.ts";
import type { Runtime } from "../execution/create-runtime.ts";
import { commandFor, fromOutside, takeOn } from "../receipts/take-on.ts";
import type { Item } from "../store/attributes.ts";
import { decodeEntity } from "../store/entities/decode.ts";
import { hasExpired } from "../store/entities/expiry.ts";
import type { Clash } from "../store/entities/unique.ts";
import { guardsOf } from "../store/entities/unique.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
import { toTypedJson } from "../values/codec/typed-json.ts";
import { fromJson } from "../values/json-parser.ts";
import { collectSecrets, markForWatchers } from "../values/secrets/redact.ts";
import { Secrets } from "../values/secrets/secrets.ts";
import type { Job, Removal } from "./job-rows.ts";
import { jobAddress, jobRow } from "./job-rows.ts";
import type { Visited } from "./refresh.ts";
import { fillGuards, refreshItem } from "./refresh.ts";

// What a job does for one item. All that it writes goes into the page's commit, with the segment's progress.

/** What one item came to. */
export interface ItemResult {
  readonly changed: boolean;
  readonly clashes: readonly Clash[];
  readonly removal?: Removal;
  /** The command that was sent for it. */
  readonly message?: string;
}

export async function backfillItem(
  { receipts }: Runtime,
  job: Job,
  unit: UnitOfWork,
  item: Visited,
): Promise<ItemResult> {
  const changes = unit.child();
  const removal = refreshItem(changes, item, job.remove);
  const clashes = await fillGuards(changes, item);
  const changed = changes.hasWrites;
  if (!job.dryRun) {
    changes.keep();
    return { changed, clashes, removal };
  }
  // A dry run makes no guards, so it finds items that clash with each other by notes of its own.
  const { entity, tenant, value, address, now } = item;
  for (const [rule, key] of hasExpired(entity, value, now) ? [] : guardsOf(entity, tenant, value)) {
    if (clashes.some((clash) => clash.rule === rule)) continue;
    const note = jobAddress(receipts, job.id, key);
    const noted = await unit.get(note);
    if (noted) clashes.push({ rule, rival: { _pk: noted.owner, _tenant: noted.tenant } as Item });
    else unit.put(note, jobRow(receipts, { tenant, owner: address.key }));
  }
  return { changed, clashes, removal };
}

export async function sendForItem(
  { runtime, draft: page }: Execution,
  job: Job,
  target: Target,
  unit: UnitOfWork,
  item: Visited,
): Promise<ItemResult> {
  const { entity, opened, value, tenant, now } = item;
  if (hasExpired(entity, value, now)) return { changed: false, clashes: [] };
  if (job.dryRun) return { changed: true, clashes: [] };
  const encoded = decodeEntity(entity, opened, "encoded");
  const key = Object.fromEntries(entity.keyFields.map((field) => [field, encoded[field]]));
  const { json, types } = toTypedJson({ ...(fromJson(job.input) as object), ...key }, entity.name);
  const known = new Secrets();
  collectSecrets(entity.schema, toTypedJson(key, entity.name).json, known);
  const carried = { input: JSON.stringify(json), types, secrets: markForWatchers(json, known) };
  const asked = { ...fromOutside("handler", job.by, tenant, now), causationId: page.id };
  const draft = commandFor(target, asked, carried, runtime.settings.multiTenant ? "granted" : "none", json);
  await takeOn(runtime.receipts, unit, { draft, orderBy: target.orderBy, dueAt: now });
  return { changed: true, clashes: [], message: draft.id };
}
