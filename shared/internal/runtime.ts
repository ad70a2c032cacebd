// For `infra/` alone. The runtime itself, for the test kit and the operator's tools. It loads the DynamoDB client.

export { shownResult } from "../execution/attempt/unsettled.ts";
export { chainOf } from "../execution/chain/chain.ts";
export { createRuntime, type Runtime, type Surroundings } from "../execution/create-runtime.ts";
export type { BatchResponse, LambdaContext } from "../execution/lambda-types.ts";
export { SecretCache } from "../execution/secret-cache.ts";
export { decodeBody } from "../http/body.ts";
export { claimAt, valueAt } from "../http/claims.ts";
export { parseQueryString } from "../http/input.ts";
export { problemResponse } from "../http/responses.ts";
export { checkFills } from "../jobs/fill-check.ts";
export type { ImportBatch, Imported } from "../jobs/import-items.ts";
export { fieldsAsJson, lineOf } from "../jobs/item-lines.ts";
export { jobCommand } from "../jobs/job-command.ts";
export {
  type Counts,
  type Finding,
  fromJobRow,
  JOBS_PARTITION,
  type Job,
  jobAddress,
  jobRow,
  NO_COUNTS,
  pageDraft,
  type Segment,
} from "../jobs/job-rows.ts";
export * as ALL_FEATURES from "../lambda/features.ts";
export * as FACTORIES from "../lambda/handlers.ts";
export type { Connections, Host } from "../lambda/host.ts";
export type { Features, Started } from "../lambda/start.ts";
export { unfilledInOlderStack } from "../legacy/fills.ts";
export type { Terms } from "../limits/counts.ts";
export { gateWith } from "../limits/gate.ts";
export { pauseId, readId as readLimitId, tagOf } from "../limits/keys.ts";
export { Part, type PartRow } from "../limits/part.ts";
export type { PauseRow } from "../limits/pause.ts";
export { changeRows } from "../limits/rows.ts";
export { descendantsOf, type EmittedMessage, emittedBy } from "../receipts/emitted.ts";
export { deliveryId, type Envelope } from "../receipts/envelope.ts";
export { cancel, discard, move, type Requested, replay, settle } from "../receipts/interventions.ts";
export { isLiveRun, obstacleToMoving } from "../receipts/moves/runs.ts";
export { blockerOf } from "../receipts/ordering-keys.ts";
export { callsToSettle } from "../receipts/outside-calls.ts";
export { partId, storeBody, storeParts, wholeInput } from "../receipts/overflow.ts";
export { isLeftToFinish, nameOf, type Receipt } from "../receipts/receipt.ts";
export { orderingKeyId } from "../receipts/row-keys.ts";
export { KEPT_SIGNAL } from "../receipts/run-record.ts";
export { commandFor, fromOutside, identityFor, takeOn } from "../receipts/take-on.ts";
export { isLeftToSweeper, startsAt } from "../receipts/timing.ts";
export { isRunWaiting, waitingOf } from "../receipts/waiting.ts";
export { workflowTransition } from "../receipts/workflow-transition.ts";
export type { Sender } from "../relay/sender.ts";
export { fromAttribute, fromItem, type Item, toItem } from "../store/attributes.ts";
export { type Address, addressId, type Change, Conflict, Database, type Raw } from "../store/database.ts";
export { EntityTable } from "../store/entities/entity-table.ts";
export { deletionsKey, erasedKey, linkOf, spelledFields } from "../store/entities/history-links.ts";
export { GUARD_PREFIX, type Opened, openOwn } from "../store/entities/layout.ts";
export { foreignAddress } from "../store/existing/actions.ts";
export { openExisting } from "../store/existing/recognize.ts";
export { FORMAT } from "../store/format.ts";
export { RetryableError, withRetries } from "../store/retryable-error.ts";
export { ALL_SHARDS, shardOf } from "../store/shards.ts";
export { Snapshot } from "../store/snapshot.ts";
export { completeAmong, listGroups } from "../store/totals/read.ts";
export { TooLarge, UnitOfWork } from "../store/unit-of-work.ts";
export { type BoundTrigger, boundTriggersOf } from "../triggers/map-incoming.ts";
export { firstTick, runSchedule } from "../triggers/run-schedule.ts";
export { takeIn } from "../triggers/take-in.ts";
export { WAITS_FOR_CODE } from "../workflows/engine.ts";
export { type KeyRow, keyAsSaid, keyRowId, postSignal } from "../workflows/key-row.ts";
export { MAX_SIGNAL_BYTES } from "../workflows/signalling.ts";
export { inCommit } from "../workflows/workflow-commit.ts";
