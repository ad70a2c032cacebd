import {
  fromOutside,
  inCommit,
  keyAsSaid,
  keyRowId,
  MAX_SIGNAL_BYTES,
  postSignal,
  type Runtime,
} from "../../shared/internal/runtime.ts";
import { newCorrelationId, SECOND, sleep, summarize, toTypedJson, uniqueToken } from "../../shared/internal/values.ts";
import type { SignalData } from "../build/manifest.ts";
import { UserError } from "../user-error.ts";
import type { ListedWorkflow } from "./list-runs.ts";
import { withoutSecrets } from "./shown-input.ts";

export interface SignalRequest {
  readonly workflow: string;
  /** The names that the workflow knows. */
  readonly signals: readonly string[];
  /** A live run's id, or a key in a tenant. */
  readonly to: { readonly id: string } | { readonly tenant: string; readonly key: unknown };
  readonly name: string;
  readonly data: unknown;
  /** Says what of the data the audit may have. Without it, it has none. */
  readonly described?: SignalData | undefined;
  readonly by: string;
}

/** What has become of a signal so far. */
export interface Fate {
  readonly status: "sent" | "taken" | "kept" | "unused" | "failed";
  readonly note: string;
}

const [PATIENCE, POLL] = [20 * SECOND, 200];

async function fateOf(runtime: Runtime, id: string): Promise<Fate> {
  const [signal] = await runtime.receipts.read([id]);
  // It has gone on to the line of its key as the workflow parses that.
  if (signal?.messages?.[0]) return fateOf(runtime, signal.messages[0]);
  if (signal?.status === "succeeded") return { status: "taken", note: "It has ended a wait." };
  if (signal?.status === "failed") return { status: "failed", note: summarize(signal.problem) };
  if (signal?.status === "cancelled") return { status: "unused", note: signal.problem?.detail ?? "It was cancelled." };
  return signal?.listed
    ? { status: "kept", note: "No run is waiting for it, so it is kept for one that will." }
    : { status: "sent", note: "The workflow has not seen it yet. Follow it with onceward status." };
}

/** Sends a signal from outside any handler, with an audit entry in the same commit. Resolves to the signal's id. */
export async function sendSignal(runtime: Runtime, request: SignalRequest): Promise<string> {
  const { workflow, signals, to, name, data, described, by } = request;
  if (!signals.includes(name))
    throw new UserError(`${workflow} has no signal "${name}". It has: ${signals.join(", ") || "none"}.`);
  const { json = {}, types } = toTypedJson(data, "the signal's data");
  const input = JSON.stringify(json);
  if (Buffer.byteLength(input) > MAX_SIGNAL_BYTES) throw new UserError("A signal's data can be at most 64 KiB.");
  const [receipt] = "id" in to ? await runtime.receipts.read([to.id]) : [];
  const tenant = "id" in to ? (receipt?.tenant ?? "") : to.tenant;
  const key = "id" in to ? receipt?.run?.key : keyRowId(workflow, tenant, to.key);
  if (!key)
    throw new UserError(
      "id" in to ? `${to.id} is not a live run that takes signals.` : "The key must be text or a number.",
    );

  const at = runtime.now();
  const correlationId = receipt?.correlationId ?? newCorrelationId(at);
  const writer = uniqueToken();
  const asked = { ...fromOutside("handler", by, tenant, at), correlationId, writer };
  let sent: string | undefined;
  return inCommit(runtime, async (commit) => {
    // A commit whose answer was lost may have landed.
    if (sent !== undefined && (await commit.receipt(sent))?.writer === writer) return sent;
    sent = await postSignal(commit, { key, name, said: "key" in to ? keyAsSaid(to.key) : undefined }, asked, {
      input,
      types,
    });
    const entry = {
      outcome: "signalled",
      reason: name,
      input: described && JSON.stringify(withoutSecrets(json, described.plainFields)),
      caller: by,
      via: "operator",
      durationMs: 0,
      attempts: 1,
    } as const;
    runtime.audit.append(commit.unit, [
      { ...entry, id: receipt?.id ?? sent, name: workflow, tenant, correlationId, at, messages: [sent] },
    ]);
    return sent;
  });
}

/** Sends an operator's signal, and waits a while to learn what the workflow makes of it. */
export async function signalAndWait(
  runtime: Runtime,
  { name: workflow, signals, signalData }: ListedWorkflow,
  request: Pick<SignalRequest, "to" | "name" | "data" | "by">,
): Promise<Fate & { readonly id: string }> {
  const described = signalData?.find(({ name }) => name === request.name);
  const id = await sendSignal(runtime, { ...request, workflow, signals, described });
  for (const end = performance.now() + PATIENCE; ; await sleep(POLL)) {
    const fate = await fateOf(runtime, id);
    if (fate.status !== "sent" || performance.now() >= end) return { id, ...fate };
  }
}
