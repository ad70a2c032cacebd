import { present } from "../../../shared/internal/definitions.ts";
import type { Fields, ItemChange } from "../../../shared/internal/values.ts";
import { fromJson, own } from "../../../shared/internal/values.ts";
import { actorOf } from "../../operations/actor.ts";
import { BREAKS, historyOf } from "../../operations/history.ts";
import { UserError } from "../../user-error.ts";
import type { OutputOptions } from "../output.ts";
import { print, shorten, table, timestamp } from "../output.ts";
import type { TargetOptions } from "../target.ts";
import { entityOf, findTarget } from "../target.ts";

interface Options extends TargetOptions, OutputOptions {
  readonly tenant?: string;
  readonly limit: number;
}

function describeChange({ action, fields, before, after, upgradedFrom }: ItemChange): string {
  const [was, is] = [before, after].map((json) => fromJson(json) as Fields | undefined);
  const shown = (values: Fields | undefined, field: string): string => JSON.stringify(own(values, field)) ?? "none";
  if (action !== "changed") return `${action} ${after ?? before ?? ""}`.trim();
  const changes = fields.map((field) => (was && is ? `${field}: ${shown(was, field)} -> ${shown(is, field)}` : field));
  return changes.join(", ") + (upgradedFrom ? ` (after an upgrade from version ${upgradedFrom})` : "");
}

export async function history(name: string, key: readonly string[], options: Options): Promise<void> {
  const { tenant, limit } = options;
  const target = await findTarget(options);
  const entity = await entityOf(target, name, tenant);
  if (tenant === undefined && target.runtime.settings.multiTenant && !entity.shared)
    throw new UserError("say whose item it is, with --tenant");
  const { item, since, entries, next } = await historyOf(target.runtime, entity, { tenant: tenant ?? "", key, limit });
  const start = since ? [`${entries.length > 0 ? "Since the newest entry: " : ""}${BREAKS[since]}`] : [];
  const end = next
    ? [`These are the newest ${limit}. Raise --limit for more.`]
    : !item && entries.length === 0
      ? ["There is no such item, and no record that one was deleted."]
      : [];
  const rows = entries.map((entry) => [
    timestamp(entry.at),
    entry.id,
    actorOf(entry),
    shorten(describeChange(entry.change), 200),
  ]);
  const [heading = "", ...lines] = table(["TIME", "COMMAND", "CALLER", "CHANGE"], rows);
  // Standard output holds the entries alone.
  if (options.json) for (const note of [...start, ...end]) console.error(note);
  print(options, entries, () => [
    ...start,
    ...(lines.length > 0 ? [heading] : []),
    ...lines.flatMap((line, position) => [
      line,
      ...present([entries[position]?.precededBy]).map((why) => `  ${BREAKS[why]}`),
    ]),
    ...end,
  ]);
}
