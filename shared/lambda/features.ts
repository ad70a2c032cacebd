// The parts of the runtime that only some functions carry. A bundle's entry imports those in its plan, and tree shaking
// leaves the others out. `infra/build/features.ts` says which function needs which.

export { runners } from "../execution/attempt/inner-commands.ts";
export { publishers, senders } from "../execution/attempt/messages.ts";
export { permitting } from "../execution/attempt/permit.ts";
export { sequence } from "../execution/attempt/sequence.ts";
export { stepsView } from "../execution/attempt/steps.ts";
export { totalsView } from "../execution/attempt/totals.ts";
export { turnAway } from "../execution/attempt/turn-away.ts";
export { storeUnsettled } from "../execution/attempt/unsettled.ts";
export { monitor } from "../execution/monitor.ts";
export { onFailed } from "../execution/on-failed.ts";
export { traced } from "../execution/traced.ts";
export { answeringWithFile } from "../http/files.ts";
export { showingOnce } from "../http/shown-once.ts";
export { recounting } from "../jobs/recounting.ts";
export { repeatedRuns } from "../legacy/repeated-runs.ts";
export { unkeyedCalls } from "../legacy/unkeyed-calls.ts";
export { limiting } from "../limits/gate.ts";
export { sweepLines } from "../limits/sweep.ts";
export { workflowTransition } from "../receipts/workflow-transition.ts";
export { sendingNow } from "../relay/messages.ts";
export { keepTotals } from "../store/totals/keep.ts";
export { workflows } from "../workflows/engine.ts";
export { signalling } from "../workflows/signalling.ts";
