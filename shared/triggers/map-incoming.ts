import { targetOf } from "../definitions/links.ts";
import type { Operation } from "../definitions/operation.ts";
import { tenantFieldOf } from "../definitions/operation.ts";
import type { Incoming, Part, Triggered, TriggerParts } from "../definitions/triggers/trigger.ts";
import { labelOf } from "../definitions/triggers/trigger.ts";
import { parseInput } from "../execution/chain/payload.ts";
import type { Runtime } from "../execution/create-runtime.ts";
import { type Draft, inNamedTenant, type Tenancy } from "../receipts/receipt.ts";
import type { Unmapped } from "../receipts/unmapped.ts";
import { triggerDraft } from "../receipts/unmapped.ts";
import { toTypedJson } from "../values/codec/typed-json.ts";
import { isTenant } from "../values/ids.ts";
import { MAX_BODY_BYTES, tooLarge } from "../values/json-parser.ts";
import { describeError } from "../values/log-line.ts";
import { problem, Refusal, summarize } from "../values/problem.ts";
import { present } from "../values/schema/definition.ts";
import { hasSensitive } from "../values/secrets/sensitive.ts";

/** One of a command's triggers. */
export interface Inlet {
  readonly runtime: Runtime;
  readonly operation: Operation;
  readonly trigger: TriggerParts;
  readonly label: string;
}

export function inletsOf(runtime: Runtime, operation: Operation): Inlet[] {
  return operation.triggers.map((trigger) => ({
    runtime,
    operation,
    trigger,
    label: labelOf(trigger, operation.name),
  }));
}

/** The commands that something from outside asks for, and why any part of it gave none. */
export interface Mapping {
  readonly drafts: readonly Draft[];
  /** Of the commands whose keys come from one event's id: the id of the last, by that of each other. */
  readonly lastOf: ReadonlyMap<string, string>;
  readonly unmapped: Unmapped | undefined;
}

export async function mapIncoming(inlet: Inlet, incoming: Incoming): Promise<Mapping> {
  const { runtime, operation, trigger, label } = inlet;
  const drafts: Draft[] = [];
  const lastOf = new Map<string, string>();
  let unmapped: Unmapped | undefined;
  const plain = targetOf(operation).plain && !(trigger.schema && hasSensitive(trigger.schema));
  const fail = (error: unknown): void => {
    const isRefusal = error instanceof Refusal;
    const cause = isRefusal ? error.problem : problem(500, "invalid-message", "The trigger could not map the message.");
    // No secret in the body is known yet, and an error may quote one.
    const reason = isRefusal ? summarize(cause) : plain ? describeError(error) : `${label} threw`;
    unmapped ??= {
      problem: cause,
      reason: runtime.secretCache.known.scrub(reason),
      stack: plain && !isRefusal ? runtime.stackOf(error) : undefined,
      plain,
    };
  };
  let parts: Part[] = [];
  try {
    parts = trigger.partsOf(incoming);
  } catch (error) {
    fail(error);
  }
  for (const { id, map } of parts) {
    try {
      const mapped = present([await map()].flat());
      // They are numbered from the end, so that the last has the same key however many there are.
      let left = mapped.filter(({ key }) => key === undefined).length;
      const made = await Promise.all(
        mapped.map((each) => draftFor(inlet, each, id, each.key === undefined ? --left : 0)),
      );
      const [last, ...others] = made.filter((_, position) => mapped[position]?.key === undefined).reverse();
      for (const other of others) lastOf.set(other.id, (last as Draft).id);
      drafts.push(...made);
    } catch (error) {
      // A redelivery counts for nothing once its event has been taken, whatever its body has become.
      const [taken] =
        id === undefined
          ? []
          : await runtime.receipts.read([triggerDraft(operation.name, label, ["event", id, "0"], 0).id]);
      if (!taken) fail(error);
    }
  }
  return { drafts, lastOf, unmapped };
}

async function draftFor(
  { runtime, operation, label }: Inlet,
  { input, tenant, key }: Triggered<unknown>,
  id: string | undefined,
  number: number,
): Promise<Draft> {
  const refuse = (detail: string): never => {
    throw new Refusal(400, "invalid-message", detail);
  };
  const { multiTenant } = runtime.settings;
  const field = multiTenant ? tenantFieldOf(operation) : undefined;
  const needsTenant = multiTenant && tenant !== null && (tenant !== undefined || field === undefined);
  if (needsTenant && !isTenant(tenant))
    refuse('The trigger\'s "to" must give a "tenant" that is not empty, or null for none.');
  if (key === undefined ? id === undefined : typeof key !== "string" || key === "")
    refuse('The message has no id, so the trigger\'s "to" must give a "key" of text.');
  const typed = toTypedJson(input ?? {}, `${operation.name}: the input from ${label}`);
  const parsed = await parseInput({ ...typed, schema: operation.input, from: "service" });
  const text = JSON.stringify(typed.json);
  if (Buffer.byteLength(text) > MAX_BODY_BYTES) throw tooLarge();
  const owner = needsTenant ? (tenant as string) : "";
  const { version, plain } = targetOf(operation);
  const { tenant: actsIn, callerTenant } = inNamedTenant<Tenancy>({ tenant: owner }, parsed, field);
  const known = key === undefined ? ["event", id as string, String(number)] : ["key", actsIn, key];
  return {
    ...triggerDraft(operation.name, label, known, runtime.now()),
    tenant: actsIn,
    callerTenant,
    input: text,
    types: typed.types,
    version,
    plain,
  };
}
