// For `infra/` alone. Definitions, schemas and the names in the tables. It loads zod, and no SDK.

export { defineCommand } from "../definitions/command.ts";
export {
  DEAD_LETTER_SUFFIX,
  DEFAULT_TIMEOUT_SECONDS,
  DEFAULTS,
  JOB_COMMAND,
  JOB_SETTINGS,
  queueName,
  SETTINGS_VARIABLE,
  type Settings,
  TIMEOUTS_WHILE_HIDDEN,
} from "../definitions/deployment.ts";
export { fieldsIn } from "../definitions/endpoint-checks.ts";
export { declaredEntity, heldFieldsOf } from "../definitions/entity.ts";
export { MAX_FILE_BYTES } from "../definitions/file-routes.ts";
export { LIMIT_PREFIX, MOST_PER_SECOND, ratesOf } from "../definitions/limits.ts";
export { type Links, resolveSends, subscriptionsOf, type Target, targetOf } from "../definitions/links.ts";
export { hooksOf, isPermit } from "../definitions/middleware.ts";
export {
  batchSizeOf,
  DEFAULT_RETRY,
  entitiesOf,
  isShownOnce,
  maxReceivesOf,
  middlewareOf,
  type Operation,
  operationOf,
  takesSteps,
  tenantFieldOf,
  withInner,
} from "../definitions/operation.ts";
export { checkLists, OptionChecks } from "../definitions/options.ts";
export { secretsIn } from "../definitions/secret.ts";
export type { Services } from "../definitions/service.ts";
export type { FileRoute, LambdaSettings, Route } from "../definitions/settings.ts";
export { STATUSES, type StatusDocument } from "../definitions/status.ts";
export { S3_EXAMPLE } from "../definitions/triggers/s3.ts";
export type { Schedule } from "../definitions/triggers/schedule.ts";
export { type Incoming, labelOf, type TriggerParts, type Wiring } from "../definitions/triggers/trigger.ts";
export { type HttpResponse, REQUEST_HEADERS, RESPONSE_HEADERS } from "../http/event.ts";
export { ENCODED, EXPIRY } from "../legacy/attribute-names.ts";
export { decodeReceipt, RUNS_INDEX, WATCH_INDEX } from "../receipts/receipt-item.ts";
export {
  endedPlace,
  isRunRow,
  jobInRowId,
  ONLY_SHARD,
  orderingKeyPrefix,
  placeInRunsAt,
  runKeyPrefix,
  runsAtRange,
  runsKey,
  watchKey,
} from "../receipts/row-keys.ts";
export { scheduleId } from "../receipts/schedule-row.ts";
export { statusDocument, statusOf } from "../receipts/status-document.ts";
export {
  AUDIT_INDEXES,
  auditIndexKey,
  auditOrder,
  decodeAuditEntries,
  encodeAuditEntries,
  TRACE_INDEX,
  traceKeys,
} from "../store/audit-table.ts";
export { rewrittenSample } from "../store/entities/entity-keys.ts";
export { FILL_PREFIX, fillAddress, fillRecordIn, incompleteText } from "../store/entities/fill-record.ts";
export { indexAttributes, partitionKey, tenantOfItem } from "../store/entities/keys.ts";
export { rulesOf, signatureOf, totalIdsOf } from "../store/entities/signature.ts";
export { mappingOfEntity, namesTenant } from "../store/existing/mapping-checks.ts";
export {
  isNumericKey,
  type Mapping,
  renderAll,
  TENANT,
  type Templates,
} from "../store/existing/templates.ts";
export { GROUPS_INDEX, type KeptTotal, ROW_PREFIX, totalsOf } from "../store/totals/groups.ts";
export { encodeCodecs } from "../values/codec/codecs.ts";
export { present } from "../values/json-value.ts";
export { checkSync } from "../values/schema/check.ts";
export { checksOf, isOpaque, kindOf, type Schema, sidesOf } from "../values/schema/definition.ts";
export { deriveSchema } from "../values/schema/derive.ts";
export { structureOf } from "../values/schema/structure.ts";
export { allAlternatives, fieldNames, holdsAny, isAny, isMarked, schemasAt } from "../values/schema/survey.ts";
export { collectMarked, withoutUndeclared } from "../values/secrets/redact.ts";
export { REDACTED, Secrets } from "../values/secrets/secrets.ts";
