import type { Target } from "../definitions/links.ts";
import { digest, receiptId } from "../encoding/ids.ts";
import { type Problem, summarize } from "../encoding/problem.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { setAside } from "../runtime/transitions.ts";
import { toItem } from "../store/attributes.ts";
import type { Address } from "../store/database.ts";
import { FORMAT } from "../store/format.ts";
import type { Receipt } from "../store/receipt.ts";
import { Snapshot } from "../store/snapshot.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
import { fromQueue, type QueueRecord } from "./message.ts";

/** A message holds 1 MiB and an item 400 KB, so a large body is kept in parts. */
const PART_BYTES = 300 * 1024;

function split(body: string): string[] {
  const parts: string[] = [];
  const buffer = new Uint8Array(PART_BYTES);
  for (let from = 0; from < body.length; ) {
    // `encodeInto` stops at a whole character.
    const { read } = new TextEncoder().encodeInto(body.slice(from), buffer);
    parts.push(body.slice(from, from + read));
    from += read;
  }
  return parts;
}

function partAddress(runtime: Runtime, id: string, position: number): Address {
  return runtime.receipts.address(`${id}.part.${position + 1}`);
}

/** Sets aside a message that names no work that can be done, with its whole body. */
export function setAsideUnreadable(
  runtime: Runtime,
  target: Target,
  record: QueueRecord,
  problem: Problem,
  draft?: Receipt,
): Promise<void> {
  const id = receiptId(target.name, digest("unreadable", record.body));
  const [input = "", ...rest] = split(record.body);
  const pick = (current: Receipt | undefined, unit: UnitOfWork): Receipt | undefined => {
    if (current?.status === "failed") return undefined;
    for (const [position, text] of rest.entries())
      unit.put(partAddress(runtime, id, position), toItem({ _format: FORMAT, text }));
    const known = { ...fromQueue(record, id, runtime.now()), tenant: draft?.tenant ?? "" };
    const plain = target.kind === "command" && target.plain;
    return {
      ...known,
      kind: target.kind === "subscriber" ? "subscriber" : "command",
      input,
      unreadable: true,
      plain,
      overflow: rest.length || undefined,
    };
  };
  return setAside(runtime, id, pick, { problem, reason: summarize(problem), audited: false });
}

/** A receipt's input, with the parts that did not fit in it. */
export async function wholeInput(runtime: Runtime, { id, input, overflow = 0 }: Receipt): Promise<string | undefined> {
  const snapshot = new Snapshot(runtime.database);
  const parts = await Promise.all(
    Array.from({ length: overflow }, (_, position) => snapshot.read(partAddress(runtime, id, position))),
  );
  return input && input + parts.map((part) => part?.text?.S).join("");
}
