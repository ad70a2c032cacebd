import type { Runtime } from "../execution/create-runtime.ts";
import type { Deadline } from "../execution/deadline.ts";
import type { Receipt } from "../receipts/receipt.ts";
import { isPending } from "../receipts/receipt.ts";
import { Snapshot } from "../store/snapshot.ts";
import { sleep } from "../values/time.ts";

/** Looks at a receipt, less and less often, until it has ended or the time is up. */
export async function waitForEnd(
  runtime: Runtime,
  deadline: Deadline,
  first: Receipt,
  waitMs: number,
): Promise<Receipt> {
  const end = performance.now() + waitMs;
  const inReach = (first.dueAt ?? 0) - runtime.now() < waitMs;
  let receipt = first;
  for (let pause = 40; inReach && isPending(receipt) && performance.now() < end; pause = Math.min(pause * 1.5, 500)) {
    await sleep(Math.min(pause, end - performance.now()));
    // It is accepted whatever happens here, so a failed look must not change the answer.
    receipt =
      (await deadline.race(runtime.receipts.look(new Snapshot(runtime.database), first.id)).catch(() => undefined)) ??
      receipt;
  }
  return receipt;
}
