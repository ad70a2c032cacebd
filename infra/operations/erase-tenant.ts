import { DeleteItemCommand } from "@aws-sdk/client-dynamodb";
import { decodeReceipt, tenantOfItem } from "../../shared/internal/definitions.ts";
import type { Item, Receipt } from "../../shared/internal/runtime.ts";
import { deliveryId, nameOf, orderingKeyId, partId } from "../../shared/internal/runtime.ts";
import type { DescribedEntity } from "../build/described-entity.ts";
import { eraseAuditRow } from "./erase-audit.ts";
import { forgetInJob, hasFinding, jobOf, type Named } from "./erase-findings.ts";
import { type Pass, type Place, receiptKind } from "./erasure-pass.ts";
import { openStored, tableNameOf } from "./stored-items.ts";

/**
 * Whether something else can carry all of the work: an event, a sender's or a trigger's message, or a request that is under way.
 * Its commit would then miss no receipt.
 */
function isCarriedElsewhere({ id, kind, status, origin, causationId = id, path = [], earlier = [] }: Receipt): boolean {
  // A trigger's command has come by no hops. It has no cause, or else its own body, which was kept and mapped later.
  const isTriggered = nameOf({ id: causationId }) === nameOf({ id }) && path.length + earlier.length === 0;
  return status === "running" || kind === "subscriber" || origin === "queue" || (origin === "handler" && isTriggered);
}

/** Deletes all that is held for a tenant. */
export async function eraseTenant(pass: Pass, tenant: string): Promise<void> {
  const { runtime, client, entities } = pass.estate;
  const shared = entities.filter((entity) => entity.shared).map(({ name }) => name);
  const existing = entities.filter(({ mapping }) => mapping).map(({ name }) => name);
  const walking: string[] = [];
  const { receiptsTable, auditTable } = runtime.settings;
  const remove = (TableName: string, row: Item, names: readonly string[] = ["_pk"]): Promise<unknown> =>
    client.send(
      new DeleteItemCommand({ TableName, Key: Object.fromEntries(names.map((name) => [name, row[name]])) as Item }),
    );
  const isTheirs = (item: Named): boolean => item.tenant === tenant;
  const isNamedIn = (row: Item): boolean =>
    (row.cursor !== undefined && tenantOfItem({ _pk: row.cursor }) === tenant) || hasFinding(row, isTheirs);
  /** A key in an existing table need not say whose it is, so none is kept for a job that will not go on. */
  const hasDeadCursor = async ({ cursor, _pk }: Item): Promise<boolean> => {
    if (!cursor?.S?.startsWith("[")) return false;
    const job = await jobOf(runtime, _pk?.S ?? "");
    return !job || job.isCancelled === true;
  };
  const receipts: Place = {
    table: receiptsTable,
    async kindOf(row) {
      if (row.stage?.S === "walking") walking.push(row._pk?.S ?? "");
      return row.tenant?.S === tenant || (row.stage && (isNamedIn(row) || (await hasDeadCursor(row))))
        ? receiptKind(row)
        : undefined;
    },
    async erase(row) {
      if (row.stage) return forgetInJob(runtime, row._pk?.S ?? "", isTheirs);
      const receipt = decodeReceipt(row);
      const { id, overflow = 0, order, leftPlace, told = [] } = receipt;
      const forget = (id: string): Promise<unknown> => runtime.receipts.change(id, { type: "forgotten", id });
      const beside = [
        ...Array.from({ length: overflow }, (_, part) => partId(id, part)),
        ...(order ? [orderingKeyId(nameOf({ id }), order.lane)] : []),
      ];
      // The receipt goes last, since it is the only way to the rows beside it.
      for (const subscriber of told) await forget(deliveryId(id, subscriber));
      for (const key of beside) await remove(receiptsTable, { _pk: { S: key } });
      // Another tenant's line may still lead through the place that it has left.
      await (isCarriedElsewhere(receipt) || leftPlace ? forget(id) : remove(receiptsTable, row));
    },
  };
  const ofEntity = (entity: DescribedEntity): Place => {
    const table = tableNameOf(runtime, entity);
    const guardKind = (row: Item): string | undefined =>
      !entity.mapping && tenantOfItem(row) === tenant
        ? `${row.total ? "totals" : "unique values"} of ${entity.name}`
        : undefined;
    return {
      table,
      kindOf: (row) => (openStored(entity, row)?.tenant === tenant ? entity.name : guardKind(row)),
      erase: (row) =>
        remove(
          table,
          row,
          entity.layout.key.map(({ name }) => name),
        ),
    };
  };
  const audit: Place = {
    table: auditTable,
    kindOf: (row) => (row.tenant?.S === tenant ? "audit entries" : undefined),
    erase: (row) => eraseAuditRow(client, auditTable, shared, row),
  };
  // Waiting work goes first, or it would write more.
  for (const place of [receipts, ...entities.filter((entity) => !entity.shared).map(ofEntity), audit])
    await pass.through(place);
  // A job's page may hold items that have gone since it read them. Its commit rests on its segment, so it then reads again.
  if (pass.erases) for (const key of walking) await forgetInJob(runtime, key, isTheirs);

  pass.unreachable.push(
    "the tenant's users, in your identity provider",
    "its part of a trigger's message that is kept for another tenant's failed command",
  );
  pass.leaves("items of shared entities", shared);
  pass.leaves("values that it wrote, where other tenants' audit entries show them as old values of", shared);
  pass.unreachable.push("what its callers did in other tenants, in those tenants' records; erase each with --caller");
  pass.leaves("the key that a job has got to, until it is cancelled or goes on, in", existing);
  pass.leaves("other kinds of item in the existing tables of", existing);
}
