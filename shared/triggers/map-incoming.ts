import { targetOf } from "../definitions/links.ts";
import type { Operation } from "../definitions/operation.ts";
import { tenantFieldOf } from "../definitions/operation.ts";
import { tracingOf } from "../definitions/tracing.ts";
import type { Incoming, Triggered, TriggerParts } from "../definitions/triggers/trigger.ts";
import { labelOf } from "../definitions/triggers/trigger.ts";
import { parseInput } from "../execution/chain/payload.ts";
import type { Runtime } from "../execution/create-runtime.ts";
import type { EarlierEntry } from "../legacy/taken-events.ts";
import type { Draft } from "../receipts/receipt.ts";
import { commandFor, fromOutside } from "../receipts/take-on.ts";
import type { Unmapped } from "../receipts/unmapped.ts";
import { triggerId } from "../receipts/unmapped.ts";
import { toJsonValue } from "../values/codec/json.ts";
import { type TypedJson, toTypedJson } from "../values/codec/typed-json.ts";
import { describeError } from "../values/errors/describe-error.ts";
import { withoutMessage } from "../values/errors/stack.ts";
import { digest, isTenant, parseTraceparent } from "../values/ids.ts";
import { MAX_BODY_BYTES, tooLarge } from "../values/json-parser.ts";
import { canonicalJson, type Fields, own, present } from "../values/json-value.ts";
import { cleanProblem, problem, Refusal, summarize } from "../values/problem.ts";
import { collectSecrets, markForWatchers } from "../values/secrets/redact.ts";
import { Secrets } from "../values/secrets/secrets.ts";
import { hasSensitive } from "../values/secrets/sensitive.ts";

/** A number that holds a date can tell only a few thousand times apart within one millisecond. */
const TIMES_IN_A_MS = 1000;

/** One of a command's triggers. */
export interface BoundTrigger {
  readonly runtime: Runtime;
  readonly operation: Operation;
  readonly trigger: TriggerParts;
  readonly label: string;
}

export function boundTriggersOf(runtime: Runtime, operation: Operation): BoundTrigger[] {
  return operation.triggers.map((trigger) => ({
    runtime,
    operation,
    trigger,
    label: labelOf(trigger, operation.name),
  }));
}

/** One command that a trigger asks for. It is known by its tenant, and by its key or else its event's id. */
export interface Entry {
  readonly draft: Draft<"command">;
  /** Why its input is not valid, if it is not. */
  readonly fault: Unmapped | undefined;
  /** If it is valid and its command has a debounce, what it shares with the entries that it may replace. */
  readonly debouncedAs: string | undefined;
  /** With `sharedKeys`, its id at each of the other triggers. */
  readonly twins: readonly string[];
  /** With no key, what it is known by besides. */
  readonly unkeyed?: {
    /** The id of its tenant's last such entry. They are numbered from there, so that one id is the same for any length. */
    readonly last: string;
    /** A digest of the input of each of those entries, or null for one that is not valid. */
    readonly siblings: readonly (string | null)[];
    readonly earlier: EarlierEntry;
  };
}

/** The commands that something from outside asks for, and why any part of it gave none. */
export interface Mapping {
  readonly entries: readonly Entry[];
  readonly unmapped: Unmapped | undefined;
}

export function mapIncoming(bound: BoundTrigger, incoming: Incoming): Promise<Mapping> {
  const tracing = tracingOf(bound.runtime.pipeline);
  if (!tracing) return map(bound, incoming);
  // Its commands join one trace, which starts here unless the sender has begun it.
  return tracing.span(bound.label, parseTraceparent(incoming.headers?.traceparent), {}, async (span) => {
    const { traceparent } = span;
    const { entries, unmapped } = await map(bound, incoming);
    const fault = unmapped ?? entries.find((entry) => entry.fault)?.fault;
    if (fault) span.describe({}, "invalid-message");
    return {
      unmapped,
      entries: entries.map((entry) => ({ ...entry, draft: { ...entry.draft, trace: { traceparent } } })),
    };
  });
}

async function map(bound: BoundTrigger, incoming: Incoming): Promise<Mapping> {
  const entries: Entry[] = [];
  const secrets = new Secrets(bound.runtime.secretCache.known);
  let unmapped: Unmapped | undefined;
  const orNothing = <T>(work: () => T | Promise<T>): Promise<T | undefined> =>
    Promise.try(work).catch((error: unknown) => {
      unmapped ??= faultOf(bound, error, secrets);
      return undefined;
    });
  const parts = (await orNothing(() => bound.trigger.partsOf(incoming))) ?? [];
  // For each entry, the share of the list that follows it. What is not mapped counts, so that a replay finds its place free.
  const following: number[] = [];
  let longest = 1;
  for (const [number, { id, map }] of parts.entries()) {
    const mapped = present([await orNothing(() => map(secrets))].flat());
    const checked = await Promise.all(mapped.map((each) => orNothing(() => check(bound, each, id, secrets))));
    entries.push(...identify(bound, id ?? "", present(checked)));
    longest = Math.max(longest, checked.length);
    for (const [position, each] of checked.entries())
      if (each) following.push(1 - (number + (position + 1) / checked.length) / parts.length);
  }
  if (!bound.operation.limits?.debounce) return { entries, unmapped };
  const spanMs = Math.ceil((parts.length * longest) / TIMES_IN_A_MS);
  return { entries: inOrder(entries, following, bound.runtime.now(), spanMs), unmapped };
}

/** A debounce must tell which of a list was the last. They share a span that ends now, so that none is later than the next message. */
function inOrder(entries: readonly Entry[], following: readonly number[], acceptedAt: number, spanMs: number): Entry[] {
  return entries.map((entry, position) => {
    const after = following[position];
    const cameAt = after ? acceptedAt - after * spanMs : undefined;
    return { ...entry, draft: { ...entry.draft, acceptedAt, cameAt } };
  });
}

function faultOf({ runtime, operation, trigger, label }: BoundTrigger, error: unknown, secrets: Secrets): Unmapped {
  const plain = targetOf(operation).plain && !(trigger.schema && hasSensitive(trigger.schema));
  if (error instanceof Refusal) {
    const cause = cleanProblem(error.problem, (text) => secrets.scrub(text));
    return { problem: cause, reason: summarize(cause), plain };
  }
  // It may have been thrown before the body's secrets were known, and quote one.
  return {
    problem: problem(500, "invalid-message", "The trigger could not map the message."),
    reason: plain ? secrets.scrub(describeError(error)) : `${label} threw`,
    stack: runtime.stackOf(plain ? error : withoutMessage(error, `${label} threw`)),
    plain,
  };
}

/** An entry whose draft has still to be given its id. */
interface Checked extends Pick<Entry, "fault" | "debouncedAs"> {
  readonly key: string | undefined;
  readonly work: Entry["draft"];
}

/** It throws if there is no saying whose the entry is, or which. An input that is not valid is its own tenant's trouble. */
async function check(
  bound: BoundTrigger,
  { input = {}, tenant, key }: Triggered<unknown>,
  eventId: string | undefined,
  secrets: Secrets,
): Promise<Checked> {
  const { runtime, operation, label } = bound;
  const refuse = (detail: string): never => {
    throw new Refusal(400, "invalid-message", detail);
  };
  const { multiTenant } = runtime.settings;
  const field = multiTenant ? tenantFieldOf(operation) : undefined;
  const needsTenant = multiTenant && tenant !== null && (tenant !== undefined || field === undefined);
  if (needsTenant && !isTenant(tenant))
    refuse('The trigger\'s "to" must give a "tenant" that is not empty, or null for none.');
  if (key === undefined ? eventId === undefined : typeof key !== "string" || key === "")
    refuse(
      'The message has no id, so the trigger\'s "to" must give a "key" of text. If each delivery of a webhook counts, give it "deduplicate: false".',
    );

  let [parsed, fault, typed, debouncedBy]: [unknown, Unmapped?, TypedJson?, string?] = [input];
  try {
    typed = toTypedJson(input ?? {}, `${operation.name}: the input from ${label}`);
    if (operation.input) collectSecrets(operation.input, typed.json, secrets);
    parsed = await parseInput({ ...typed, schema: operation.input, from: "service" });
    if (Buffer.byteLength(JSON.stringify(typed.json)) > MAX_BODY_BYTES) throw tooLarge();
    debouncedBy = debounceFieldIn(operation, parsed);
  } catch (error) {
    fault = faultOf(bound, error, secrets);
  }
  const asked = fromOutside("handler", label, needsTenant ? (tenant as string) : "", runtime.now());
  const carried = {
    input: JSON.stringify(typed?.json),
    types: typed?.types,
    secrets: markForWatchers(typed?.json, secrets),
  };
  const work = commandFor(targetOf(operation), asked, carried, multiTenant ? "granted" : "none", parsed ?? {});
  return { key, work, fault, debouncedAs: debouncedBy && digest(work.tenant, debouncedBy) };
}

/** A debounce takes its field from the input as it was parsed. */
function debounceFieldIn({ name, limits: { debounce } = {} }: Operation, parsed: unknown): string | undefined {
  if (!debounce) return undefined;
  const value = typeof debounce.by === "object" ? own(parsed as Fields, debounce.by.field) : null;
  return canonicalJson(toJsonValue(value ?? null, `${name}: the debounce's field`));
}

function identify({ operation, label }: BoundTrigger, eventId: string, checked: readonly Checked[]): Entry[] {
  const { name: command, sharedKeys, triggers } = operation;
  const unkeyed = checked.filter(({ key }) => key === undefined).reverse();
  const byTenant = Map.groupBy(unkeyed, ({ work }) => work.tenant);
  const digests = new Map(
    [...byTenant].map(([tenant, all]) => [
      tenant,
      all.map(({ work, fault }) => (fault ? null : digest(work.input ?? "").slice(0, 8))),
    ]),
  );
  const others = sharedKeys ? triggers.map((each) => labelOf(each, command)).filter((each) => each !== label) : [];
  return checked.map((entry) => {
    const { key, work, fault, debouncedAs } = entry;
    const draftAt = (known: readonly string[]): Entry["draft"] => ({ ...work, id: triggerId(command, label, known) });
    if (key !== undefined) {
      const known = ["key", work.tenant, key];
      return {
        draft: draftAt(known),
        fault,
        debouncedAs,
        twins: others.map((other) => triggerId(command, other, known)),
      };
    }
    const numbered = (number = 0): string[] => ["event", eventId, String(number), work.tenant];
    return {
      draft: draftAt(numbered(byTenant.get(work.tenant)?.indexOf(entry))),
      fault,
      debouncedAs,
      twins: [],
      unkeyed: {
        last: triggerId(command, label, numbered()),
        siblings: digests.get(work.tenant) ?? [],
        earlier: { command, label, eventId, number: unkeyed.indexOf(entry) },
      },
    };
  });
}
