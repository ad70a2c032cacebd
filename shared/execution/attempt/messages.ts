import type { SendOptions } from "../../definitions/context.ts";
import type { Event } from "../../definitions/event.ts";
import { envelopeOf, MAX_ENVELOPE_BYTES } from "../../receipts/envelope.ts";
import { takePlace } from "../../receipts/ordering-keys.ts";
import {
  type Content,
  type Draft,
  inNamedTenant,
  inTenant,
  MAX_DELAY,
  provenanceOf,
  withNewHopCount,
  withNextPage,
} from "../../receipts/receipt.ts";
import { TooLarge } from "../../store/unit-of-work.ts";
import { encodeCodecsAsync } from "../../values/codec/codecs.ts";
import { prune } from "../../values/codec/prune.ts";
import { checkTyped, type TypedJson, toTypedJson } from "../../values/codec/typed-json.ts";
import { digest, isTenant, receiptId, uniqueToken } from "../../values/ids.ts";
import { MAX_BODY_BYTES } from "../../values/json-parser.ts";
import { type Fields, mapValues, own } from "../../values/json-value.ts";
import { required } from "../../values/schema/check.ts";
import type { Schema } from "../../values/schema/definition.ts";
import { holdsAny } from "../../values/schema/survey.ts";
import { collectSecrets, markSecrets } from "../../values/secrets/redact.ts";
import { hasSensitive } from "../../values/secrets/sensitive.ts";
import { MINUTE, SECOND } from "../../values/time.ts";
import type { Execution } from "../chain/command-state.ts";
import type { Workspace } from "./workspace.ts";

/** `page` is a digest of the command, if it is sent as the next page of a list. */
function outgoing(
  { draft, runtime, operation, via }: Execution,
  kind: Draft["kind"],
  name: string,
  delay = 0,
  page?: string,
): Draft {
  // An inner command's path already ends in the outermost one.
  const chain = { path: [...(draft.path ?? []), ...(via === "run" ? [] : [operation.name])], earlier: draft.earlier };
  const own = { id: receiptId(name, uniqueToken()), kind, origin: "handler", acceptedAt: runtime.now() } as const;
  const paging = delay >= MINUTE ? undefined : page === undefined ? draft.paging : withNextPage(draft.paging, page);
  // Work that waits a minute is a schedule, and a page that has not been sent before is progress. Neither is a loop.
  const isNoLoop = delay >= MINUTE || (page !== undefined && !paging?.isLoop);
  return {
    ...provenanceOf(draft),
    ...own,
    causationId: draft.id,
    paging,
    ...(isNoLoop ? withNewHopCount(chain) : chain),
  };
}

function enqueue({ runtime }: Execution, workspace: Workspace, draft: Draft, delay = 0): void {
  runtime.receipts.apply(workspace.unit, undefined, [{ type: "accepted", draft, dueAt: draft.acceptedAt + delay }]);
  workspace.messages.push(draft.id);
}

/** The fields of a receipt that hold a message's value. */
function carrying(
  { secrets }: Execution,
  schema: Schema | undefined,
  { json = {}, types }: TypedJson,
): Pick<Content, "types" | "secrets"> & { input: string } {
  return { input: JSON.stringify(json), types, secrets: markSecrets(schema, json, secrets) };
}

/** The handler's `send`. The receiver validates the input, since its schema is not in this bundle. */
export function senders(execution: Execution, workspace: Workspace): Fields {
  const { runtime, operation } = execution;
  return mapValues(own(runtime.links, operation.name) ?? {}, (target, alias) => {
    const { name, version, plain, orderBy, tenantField } = target;
    return (value: unknown, options: SendOptions & { readonly tenant?: string } = {}): string => {
      const { delaySeconds = 0, tenant, nextPage } = options;
      workspace.assertOpen(`send.${alias}`);
      const where = `${operation.name}: sending ${name}`;
      const delay = Math.ceil(delaySeconds * SECOND);
      if (!(delay >= 0 && delay <= MAX_DELAY))
        throw new RangeError(`${where}: "delaySeconds" must be from 0 to a year`);
      if (delay > 0 && orderBy) throw new RangeError(`${where}: an ordered command cannot be delayed`);
      const crosses = tenant !== undefined && operation.acrossTenants !== undefined && runtime.settings.multiTenant;
      if (tenant !== undefined && !operation.acrossTenants && tenant !== execution.draft.tenant)
        throw new TypeError(`${where}: to name another tenant, declare "acrossTenants"`);
      if (crosses && !isTenant(tenant)) throw new TypeError(`${where}: "tenant" must name a tenant`);
      const carried = carrying(execution, undefined, toTypedJson(value, where));
      if (Buffer.byteLength(carried.input) > MAX_BODY_BYTES) throw new TooLarge(`${where}: the input is over 256 KiB`);
      const page = nextPage ? digest(name, tenant ?? execution.draft.tenant, carried.input) : undefined;
      const sent = outgoing(execution, "command", name, delay, page);
      // From a sender without the power, it waits in the tenant that it names only if it needs a place in line there.
      const field = (operation.acrossTenants || orderBy) && runtime.settings.multiTenant ? tenantField : undefined;
      const addressed = inNamedTenant(crosses ? inTenant(sent, tenant) : sent, value, field);
      const draft = {
        ...addressed,
        sentFrom: operation.acrossTenants || addressed.tenant === sent.tenant ? undefined : sent.tenant,
        ...carried,
        version,
        plain: plain && !carried.secrets,
      };
      workspace.inOrder(async () =>
        enqueue(execution, workspace, await takePlace(runtime.receipts, workspace.unit, draft, orderBy), delay),
      );
      return draft.id;
    };
  });
}

/** The handler's `publish`. */
export function publishers(execution: Execution, workspace: Workspace): Fields {
  const publish = async (
    { name, data: schema, lineage, versions }: Event,
    given: TypedJson,
    where: string,
  ): Promise<void> => {
    collectSecrets(schema, given.json, execution.secrets);
    const parsed = required(await checkTyped(schema, given), where);
    // Subscribers parse it again, so a transform must not have run yet. Otherwise they all get the same defaults.
    const data = holdsAny(schema, "pipe", "success")
      ? given
      : toTypedJson(await encodeCodecsAsync(schema, parsed, "parsed"), where);
    const carried = carrying(execution, schema, data);
    const draft = {
      ...outgoing(execution, "event", name),
      ...carried,
      lineage,
      versions,
      plain: !hasSensitive(schema) && !carried.secrets,
    };
    if (Buffer.byteLength(envelopeOf(draft)) > MAX_ENVELOPE_BYTES) throw new TooLarge(`${where} is over SNS's 256 KiB`);
    enqueue(execution, workspace, draft);
  };
  return mapValues(execution.operation.publishes, (event, alias) => (data: unknown): void => {
    workspace.assertOpen(`publish.${alias}`);
    const where = `${execution.operation.name}: the event ${event.name}`;
    const given = toTypedJson(prune(event.data, data), where);
    workspace.inOrder(() => publish(event, given, where));
  });
}
