import type { SendOptions } from "../../definitions/context.ts";
import type { Event } from "../../definitions/event.ts";
import { envelopeOf, MAX_ENVELOPE_BYTES } from "../../receipts/envelope.ts";
import { joinLane } from "../../receipts/lanes.ts";
import { MAX_DELAY, provenanceOf, queued, type Receipt } from "../../receipts/receipt.ts";
import { TooLarge } from "../../store/unit-of-work.ts";
import { checkJson, required } from "../../values/check.ts";
import { receiptId, uniqueToken } from "../../values/ids.ts";
import { fromJson, MAX_BODY_BYTES } from "../../values/json-parser.ts";
import { mapValues, own, toJson } from "../../values/json-value.ts";
import { hasSensitive } from "../../values/sensitive.ts";
import { Shape } from "../../values/shape.ts";
import { MINUTE, SECOND } from "../../values/time.ts";
import type { Execution } from "../chain/execution.ts";
import type { Workspace } from "./workspace.ts";

function outgoing(
  { draft, runtime, operation, via }: Execution,
  kind: Receipt["kind"],
  name: string,
  delay = 0,
): Receipt {
  const now = runtime.now();
  // An inner command's path already ends in the outermost one. Work that waits a minute is a schedule, not a loop.
  const path = delay >= MINUTE ? [] : [...(draft.path ?? []), ...(via === "run" ? [] : [operation.name])];
  const own = {
    id: receiptId(name, uniqueToken()),
    kind,
    status: "queued",
    origin: "handler",
    acceptedAt: now,
  } as const;
  return queued({ ...provenanceOf(draft), ...own, causationId: draft.id, path }, now, now + delay);
}

function enqueue(execution: Execution, workspace: Workspace, receipt: Receipt): void {
  execution.runtime.receipts.put(workspace.unit, receipt, true);
  workspace.messages.push(receipt.id);
}

/** The handler's `send`. The receiver validates the input, since its schema is not in this bundle. */
export function senders(execution: Execution, workspace: Workspace): Record<string, unknown> {
  const { runtime, operation } = execution;
  return mapValues(own(runtime.links, operation.name) ?? {}, ({ name, version, plain, orderBy }) => {
    return (value: unknown, { delaySeconds = 0 }: SendOptions = {}): string => {
      const where = `${operation.name}: sending ${name}`;
      const delay = Math.ceil(delaySeconds * SECOND);
      if (!(delay >= 0 && delay <= MAX_DELAY))
        throw new RangeError(`${where}: "delaySeconds" must be from 0 to a year`);
      if (delay > 0 && orderBy) throw new RangeError(`${where}: an ordered command cannot be delayed`);
      const input = toJson(value) ?? "{}";
      if (Buffer.byteLength(input) > MAX_BODY_BYTES) throw new TooLarge(`${where}: the input is over 256 KiB`);
      const receipt = { ...outgoing(execution, "command", name, delay), input, version, plain };
      workspace.inOrder(async () =>
        enqueue(execution, workspace, await joinLane(runtime.receipts, workspace.unit, receipt, orderBy)),
      );
      return receipt.id;
    };
  });
}

/** The handler's `publish`. */
export function publishers(execution: Execution, workspace: Workspace): Record<string, unknown> {
  const publish = async (
    { name, data: schema, lineage, versions }: Event,
    given: string | undefined,
  ): Promise<void> => {
    const where = `${execution.operation.name}: the event ${name}`;
    const parsed = required(await checkJson(schema, fromJson(given)), where);
    // Subscribers parse it again, so a transform must not have run yet. Otherwise parsing has dropped stray fields.
    const input = Shape.of(schema).contains("pipe") ? given : toJson(parsed);
    const receipt = { ...outgoing(execution, "event", name), input, lineage, versions, plain: !hasSensitive(schema) };
    if (Buffer.byteLength(envelopeOf(receipt)) > MAX_ENVELOPE_BYTES)
      throw new TooLarge(`${where} is over SNS's 256 KiB`);
    enqueue(execution, workspace, receipt);
  };
  return mapValues(execution.operation.publishes, (event) => (data: unknown): void => {
    const given = toJson(data);
    workspace.inOrder(() => publish(event, given));
  });
}
