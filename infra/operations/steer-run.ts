import {
  cancel,
  isLiveRun,
  move,
  nameOf,
  obstacleToMoving,
  type Receipt,
  type Runtime,
} from "../../shared/internal/runtime.ts";
import { nameInId, own } from "../../shared/internal/values.ts";
import type { Listed } from "../build/descriptor.ts";
import { UserError } from "../user-error.ts";
import { assertStage, type ListedWorkflow, workflowNamed } from "./list-runs.ts";

function assertId(id: string): void {
  if (!nameInId(id)) throw new UserError(`"${id}" is not the id of a run or a command`);
}

/** Cancels a run, or any work that is waiting. Resolves to what has happened, in words. */
export async function cancelWork(runtime: Runtime, id: string, by: string): Promise<string> {
  assertId(id);
  const { receipt, changed } = await cancel(runtime, id, by);
  if (!receipt) throw new UserError(`there is no receipt for "${id}"`);
  if (receipt.run?.isCancelled) return "it will be undone, and end as cancelled";
  if (changed) return "cancelled";
  if (receipt.kind === "event") throw new UserError(`${id} cannot be cancelled: it is an event, which has happened`);
  const why = receipt.run
    ? "is already ending"
    : receipt.status === "queued"
      ? "has begun a step"
      : `is ${receipt.status}`;
  throw new UserError(`${id} cannot be cancelled: it ${why}`);
}

/** What a stage receives that the run would come to it without, and so fail there. */
function lackAt({ needs }: ListedWorkflow, stage: string, { run }: Receipt): string | undefined {
  const { signal, branches } = own(needs, stage) ?? {};
  if (signal !== undefined && run?.received?.name !== signal) return `the signal "${signal}", so send that`;
  return branches !== undefined && run?.branches?.command !== branches ? `the branches of ${branches}` : undefined;
}

/** With `from`, it refuses a run that has left that stage. */
export async function moveToStage(
  runtime: Runtime,
  listing: readonly Pick<Listed, "name" | "workflow">[],
  id: string,
  stage: string,
  by: string,
  from?: string,
): Promise<void> {
  assertId(id);
  const workflow = workflowNamed(listing, nameOf({ id }));
  assertStage(workflow, stage);
  const [before] = await runtime.receipts.read([id]);
  const at = before?.run && (own(workflow.renamed, before.run.stage) ?? before.run.stage);
  if (at && from && at !== from) throw new UserError(`${id} was not moved: it has gone on from ${from} to ${at}`);
  const lack = isLiveRun(before) && !obstacleToMoving(before, runtime.now()) && lackAt(workflow, stage, before);
  if (lack) throw new UserError(`${id} cannot be moved: ${stage} needs ${lack}`);
  const { receipt, changed, isUndone } = await move(runtime, id, stage, by);
  if (changed) return;
  if (isUndone) throw new UserError(`${id} cannot be moved: its parent run has been undone or has expired; discard it`);
  const unbegun =
    receipt?.status === "failed"
      ? "it failed before it began; replay it, or cancel it"
      : "it has not begun, or has ended";
  const why = isLiveRun(receipt) ? obstacleToMoving(receipt, runtime.now()) : unbegun;
  throw new UserError(`${id} cannot be moved: ${why}`);
}
