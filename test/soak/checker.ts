import { isDeepStrictEqual } from "node:util";
import { digest } from "../../shared/values/ids.ts";
import { FIRST_STOCK, SKUS } from "./workload.ts";

const isOutcome = ({ outcome, status = outcome }) => status === "succeeded" || status === "rejected";

/** Compares the tables with what the callers did and were told. Returns the violations, as [rule, detail]. */
export function check({ history, receipts, audit, items, orders, histories, messagesSeen, gatewayLog }) {
  const violations = [];
  const expect = (holds, rule, detail) => holds || violations.push([rule, detail]);
  const receiptsById = new Map(receipts.map((receipt) => [receipt._pk, receipt]));
  const committed = audit.filter((entry) => isOutcome(entry) && entry.via !== "run");
  const entriesById = Map.groupBy(committed, ({ id }) => id);
  const roots = Map.groupBy(
    committed.filter(({ causationId }) => !causationId),
    ({ correlationId }) => correlationId,
  );
  const stock = new Map();
  const add = (tenant, sku, quantity) =>
    stock.set(`${tenant} ${sku}`, (stock.get(`${tenant} ${sku}`) ?? (SKUS.includes(sku) ? FIRST_STOCK : 0)) + quantity);
  const stepsDone = Map.groupBy(
    audit.filter(({ via, outcome }) => via === "run" && outcome === "succeeded"),
    ({ correlationId, name }) => `${correlationId} ${name}`,
  );
  const ordersMade = new Set();

  for (const { tenant, name, input, correlationId, answers, keyed, direct } of history) {
    const what = `${name} ${correlationId}`;
    const entries = roots.get(correlationId) ?? [];
    const [entry] = entries;
    const [answer] = answers;
    expect(entries.length <= 1, "no effect twice", `${what} was committed ${entries.length} times`);
    expect(answer || !keyed, "no accepted command lost", `${what} never got a definite answer`);
    expect(entry || !(answer || direct), "no accepted command lost", `${what} was accepted, but has no outcome`);
    if (answer && answer.status !== 202) {
      expect(
        answers.every((other) => isDeepStrictEqual(other, answer)),
        "no effect twice",
        `the duplicates of ${what} got different answers`,
      );
      const { result, problem } = receiptsById.get(entry?.id) ?? {};
      const agrees =
        answer.status === 200 ? result === JSON.stringify(answer.body) : problem?.code === answer.body.code;
      expect(agrees, "answers are true", `${what} was answered ${JSON.stringify(answer)}, but its receipt differs`);
    }
    // The caller's word is taken where there is one. Otherwise the audit's is.
    const succeeded = answer && answer.status !== 202 ? answer.status === 200 : entry?.outcome === "succeeded";
    if (name === "launch-item") {
      const [created, stocked] = ["create-item", "check-in-stock"].map(
        (step) => stepsDone.get(`${correlationId} ${step}`)?.length ?? 0,
      );
      expect(
        created <= 1 && stocked <= 1 && (!succeeded || stocked === 1),
        "no effect twice",
        `${what} ran its steps ${created} and ${stocked} times`,
      );
      if (stocked) add(tenant, input.sku, input.quantity);
    } else if (succeeded && name === "create-order")
      ordersMade.add(JSON.parse(receiptsById.get(entry?.id)?.result ?? "{}").orderId);
    else if (succeeded && input.quantity)
      add(tenant, input.sku, name === "check-out-stock" ? -input.quantity : input.quantity);
  }

  const byOrder = (name) =>
    Map.groupBy(
      committed.filter((entry) => entry.name === name),
      ({ input }) => JSON.parse(input).orderId,
    );
  const [charges, refunds] = [byOrder("charge-order"), byOrder("refund-order")];
  const declined = new Set(
    history.filter(({ input }) => input.paymentToken === "tok_declined").map(({ correlationId }) => correlationId),
  );
  const kept = new Map(histories.map(({ orderId, entries }) => [orderId, entries.map(({ status }) => status).join()]));
  for (const { _tenant, orderId, status, lines, chargeId } of orders) {
    expect(ordersMade.has(orderId), "no effect twice", `order ${orderId} belongs to no command`);
    if (status !== "cancelled") for (const { sku, quantity } of lines) add(_tenant, sku, -quantity);
    const steps = ["submitted", chargeId && "paid", ["shipped", "cancelled"].includes(status) && status]
      .filter(Boolean)
      .join();
    expect(
      status !== "submitted" && kept.get(orderId) === steps,
      "each event once",
      `order ${orderId} is ${status} with the history ${kept.get(orderId)}`,
    );
    const [charge] = charges.get(orderId) ?? [];
    const moneyTaken =
      chargeId ||
      (charge &&
        !declined.has(charge.correlationId) &&
        gatewayLog.has(`example gateway: charge, key ${digest(charge.id, "charge")}`));
    const refunded = refunds.get(orderId)?.length ?? 0;
    // A kill can lose a log line, so a refund with no charge on record is no violation.
    expect(
      status === "cancelled" ? refunded <= 1 && (refunded === 1 || !moneyTaken) : refunded === 0,
      "money",
      `order ${orderId} is ${status} with ${refunded} refunds`,
    );
  }
  for (const { _tenant, sku, onHand } of items) {
    add(_tenant, sku, 0);
    expect(
      onHand === stock.get(`${_tenant} ${sku}`),
      "stock conserved",
      `${sku} holds ${onHand}, and should hold ${stock.get(`${_tenant} ${sku}`)}`,
    );
  }

  for (const receipt of receipts) {
    const { _pk: id, status, origin, causationId } = receipt;
    const outcomes = entriesById.get(id)?.map(({ outcome }) => outcome) ?? [];
    expect(
      isDeepStrictEqual(outcomes, isOutcome(receipt) ? [status] : []),
      "one audit entry for each outcome",
      `${id} is ${status}, and the audit says ${outcomes}`,
    );
    expect(!["queued", "failed"].includes(status), "no accepted command lost", `${id} is still ${status}`);
    if (origin === "handler" && receipt.kind === "subscriber")
      expect(
        receiptsById.get(causationId)?.messages?.includes(id),
        "no message without a commit",
        `${id} has no event`,
      );
  }
  for (const id of entriesById.keys())
    expect(receiptsById.has(id), "one audit entry for each outcome", `${id} has an audit entry and no receipt`);
  const emitted = new Set(
    committed.filter(({ outcome }) => outcome === "succeeded").flatMap(({ messages = [] }) => messages),
  );
  for (const { _pk: id, origin, kind } of receipts)
    expect(
      origin !== "handler" || kind === "subscriber" || emitted.has(id),
      "no message without a commit",
      `${id} came from no commit`,
    );
  for (const id of new Set([...messagesSeen, ...emitted]))
    expect(receiptsById.has(id), "no message without a commit", `${id} was sent, and has no receipt`);
  return violations;
}
