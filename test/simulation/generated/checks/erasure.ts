import { auditEntriesIn } from "../../stored.ts";

const TABLES = ["receipts", "audit", "g-marks", "g-tallies"];
const tenantOf = (item) => (item?.tenant ?? item?._tenant)?.S;

function kindOf({ table, key, after }) {
  if (table !== "receipts") return table === "audit" ? "audit entry" : "item";
  return after.kind ? "receipt" : key.startsWith("_limit.") ? "limit" : "row of a run";
}

/**
 * Once an erasure is complete, nothing of that tenant is left or comes back. Work that another tenant sends into it is new,
 * and so is a message that was in a queue, which the manual says that erasure cannot reach.
 */
export function erasure({ ledger, platform, report, count }) {
  /** By tenant: the rows that it had, and what has come back while the erasure was still going on. */
  const erasures = new Map();
  /** Work that has come back, and all that it has set off since. That is one finding. */
  const revenants = new Set();
  const rowsOf = (tenant) =>
    TABLES.flatMap((table) => [...platform.tables.items(table).values()].filter((item) => tenantOf(item) === tenant));
  const isResent = ({ row }) => row?.origin === "queue" || row?.origin === "http";
  /** An earlier release's relay drops an event's note of who has been told, so the manual has erasure wait for the deployment. */
  const isRecalled = (event) => event?.isErased && !event.hasLostTold;
  const isErased = (work) =>
    work && !isResent(work) && (work.isErased || (work.definition?.kind === "subscriber" && isRecalled(work.cause)));
  const hasNewWork = (tenant) =>
    erasures.get(tenant).isRevisited ||
    [...ledger.live].some(({ input }) => input?.shop === tenant || input?.home === tenant);

  const judge = (tenant, rows, { name: by, event }) => {
    // A limit is asked before a request or a sender's message has a receipt. That work is new, and is judged by its receipt.
    const isSubscriber = ledger.definitions.get(by)?.kind === "subscriber";
    const isFromOutside = ({ body }) =>
      body?.includes(tenant) && (!isSubscriber || body.includes('"service":"partner"'));
    const isCarriedIn = event.Records?.some(isFromOutside) ?? "routeKey" in event;
    if (isCarriedIn && rows.every((row) => kindOf(row) === "limit")) return;
    const subjects = rows
      .flatMap((row) =>
        row.table === "audit"
          ? auditEntriesIn(row.after).map(({ id }) => id)
          : kindOf(row) === "receipt"
            ? row.key
            : [],
      )
      .map((id) => ledger.works.get(id));
    const [work, erasure] = [subjects.find(isErased), erasures.get(tenant)];
    if (subjects.some((each) => revenants.has(each))) return;
    if (subjects.length > 0 && !work) erasure.isRevisited = erasure.isComplete;
    if (!work && (subjects.length > 0 || hasNewWork(tenant) || rows.every(({ before }) => before))) return;
    if (work?.row) revenants.add(work);
    const kinds = [...new Set(rows.map(kindOf))];
    const tell = () =>
      report("nothing of an erased tenant comes back", `${by} wrote ${rows[0].key} of ${tenant}: ${kinds.join(", ")}`, {
        ...{ definition: work?.definition, kinds, by },
      });
    if (erasure.isComplete) tell();
    else if (work) erasure.meanwhile.push({ rows, tell });
  };

  return {
    onErasing: (tenant) => erasures.set(tenant, { before: new Set(rowsOf(tenant)), meanwhile: [] }),
    onErased(tenant) {
      const { before, meanwhile } = Object.assign(erasures.get(tenant), { isComplete: true });
      count("tenants that were erased");
      const left = rowsOf(tenant);
      const old = left.find((item) => before.has(item));
      if (old) report("erasure leaves nothing", `${old._pk.S} of ${tenant} is still there`);
      for (const { rows, tell } of meanwhile) if (rows.some(({ after }) => left.includes(after))) tell();
    },
    onCommit({ writes, marks, changes, invocation }) {
      if (invocation.event.verb === "erase") {
        for (const { work, row } of writes) if (!row) Object.assign(work, { isErased: true }).traits.add("erased");
        for (const { work } of writes) revenants.delete(work);
        return;
      }
      for (const { work, was, row } of writes)
        work.hasLostTold ||= invocation.release !== "today" && was?.told && !row?.told;
      // A command that is sent again under its key has the id that it had before.
      const sent = marks.flatMap((mark) => mark.sent.map(({ n }) => n));
      for (const { work, was } of writes) if (!was && sent.includes(work.input?.n)) work.isErased = false;
      const back = changes.filter(({ after }) => erasures.has(tenantOf(after)));
      for (const [tenant, rows] of Map.groupBy(back, ({ after }) => tenantOf(after))) judge(tenant, rows, invocation);
      for (const { work, was } of writes) if (!was && revenants.has(work.cause)) revenants.add(work);
    },
  };
}
