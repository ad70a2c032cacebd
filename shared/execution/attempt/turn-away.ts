import { Refusal } from "../../values/problem.ts";
import type { Scope } from "../kind.ts";
import { commitInTime } from "./commit.ts";
import { storeUnsettled } from "./unsettled.ts";

/** A caller who is refused cannot send a command again to see its calls through. So it ends, and they are an operator's. */
export async function turnAway({ execution, unit, journal }: Scope, error: unknown): Promise<void> {
  if (!(error instanceof Refusal) || error.problem.status !== 403) return;
  journal.reopenAll();
  if (execution.via !== "http" || journal.open.length === 0) return;
  const ending = unit.child();
  await storeUnsettled(execution, ending, execution.draft, journal.open);
  await journal.finish(ending, { status: "rejected", problem: error.problem });
  await commitInTime([execution], ending);
}
