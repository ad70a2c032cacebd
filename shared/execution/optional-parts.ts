import type { Entity } from "../definitions/entity.ts";
import type { Target } from "../definitions/links.ts";
import type { Held } from "../receipts/receipt.ts";
import type { keepTotals } from "../store/totals/keep.ts";
import type { Fields } from "../values/json-value.ts";
import type { HandleInner } from "./attempt/inner-commands.ts";
import type { storeUnsettled } from "./attempt/unsettled.ts";
import type { Workspace } from "./attempt/workspace.ts";
import type { Arrival, Execution } from "./chain/command-state.ts";
import type { ChainOutcome } from "./chain/outcome.ts";
import type { Kind, Scope } from "./kind.ts";

export interface Limiting {
  readonly pass: (execution: Execution, handle: () => Promise<ChainOutcome>) => Promise<ChainOutcome>;
  /** For work that was held, and has an outcome. That may have needed no handler, and so no turn. */
  readonly ended: (execution: Execution, held: Held) => Promise<void>;
  /** For work that was held, and has stopped waiting with no outcome. It may never have come as far as its limits. */
  readonly forgo: (
    batch: Pick<Execution, "runtime" | "operation" | "deadline">,
    id: string,
    held: Pick<Held, "line" | "calls">,
  ) => Promise<void>;
}

/**
 * The features that the chain calls, where a function carries them. Nothing imports them but `lambda/features.ts`,
 * which shows where each one is.
 */
export interface OptionalParts {
  readonly senders?: (execution: Execution, workspace: Workspace) => Fields;
  readonly publishers?: (execution: Execution, workspace: Workspace) => Fields;
  readonly runners?: (scope: Scope, workspace: Workspace, inner: HandleInner) => Fields;
  readonly stepsView?: (scope: Scope, workspace: Workspace) => Fields;
  readonly storeUnsettled?: typeof storeUnsettled;
  readonly keepTotals?: typeof keepTotals;
  readonly totalsView?: (execution: Execution, workspace: Workspace, entity: Entity, alias: string) => Fields;
  readonly sequence?: Kind;
  readonly signalling?: (execution: Execution, workspace: Workspace, target: Target) => Fields;
  readonly permitting?: (scope: Scope) => Promise<void>;
  readonly turnAway?: (scope: Scope, error: unknown) => Promise<void>;
  readonly repeatedRuns?: string;
  readonly limiting?: Limiting;
  readonly traced?: (arrival: Arrival, run: (arrival: Arrival) => Promise<ChainOutcome>) => Promise<ChainOutcome>;
}

export function partsOf({ runtime }: Pick<Arrival, "runtime">): OptionalParts {
  return runtime.parts;
}
