import { ALL_SHARDS, nameOf, type Receipt, type Runtime, Snapshot, wholeInput } from "../../shared/internal/runtime.ts";
import type { FailedWork } from "./failed-work.ts";

/** Everything that is `failed`, oldest first. It reads the watch index, so its cost follows their number. */
export async function listFailed(
  runtime: Runtime,
  options: { name?: string | undefined; reveal?: boolean | undefined } = {},
): Promise<FailedWork[]> {
  const describe = async (receipt: Receipt): Promise<FailedWork> => {
    const {
      id,
      tenant,
      caller,
      correlationId,
      watchAt: failedAt = 0,
      deliveries = 0,
      problem,
      lastError,
      plain,
    } = receipt;
    const body =
      plain || options.reveal ? await wholeInput(runtime.receipts, new Snapshot(runtime.database), receipt) : undefined;
    return {
      id,
      name: nameOf(receipt),
      tenant,
      caller: caller.id,
      correlationId,
      failedAt,
      deliveries,
      code: problem?.code,
      error: lastError,
      stack: receipt.lastStack,
      body,
    };
  };
  const inShard = async (shard: string): Promise<FailedWork[]> => {
    const found: FailedWork[] = [];
    for await (const page of runtime.receipts.watched("failed", shard, Number.MAX_SAFE_INTEGER)) {
      const receipts = await runtime.receipts.read(
        page.map(({ id }) => id).filter((id) => options.name === undefined || nameOf({ id }) === options.name),
      );
      for (const receipt of receipts) if (receipt?.status === "failed") found.push(await describe(receipt));
    }
    return found;
  };
  return (await Promise.all(ALL_SHARDS.map(inShard))).flat().sort((a, b) => a.failedAt - b.failedAt);
}
