import { sleep } from "../../shared/values/time.ts";
import { times } from "../support/random.ts";
import { openShop, orderOf } from "../support/shop.ts";

export const SKUS = ["tea", "cup", "pot", "tin"];
export const FIRST_STOCK = 40;
const CALLERS = 8;

const isDefinite = ({ status, body }) => status < 500 && body?.code !== "in-progress";

/**
 * The callers. Each command has a correlation id of its own, which ties the history to the tables.
 * Keyed commands are sent until they get a definite answer, some by several callers at once. Others are sent once.
 */
export async function createWorkload(service, random) {
  const shops = await Promise.all(
    times(2, () => openShop(service, Object.fromEntries(SKUS.map((sku) => [sku, FIRST_STOCK])))),
  );
  const history = [];
  const placed = new Map(shops.map((shop) => [shop, []]));
  const stock = () => ({ sku: random.pick(SKUS), quantity: 1 + random.below(4) });
  const recent = (shop) => random.pick(placed.get(shop).slice(-6)) ?? "none";
  const remember = (shop, name, input, more) =>
    history[
      history.push({ tenant: shop.tenant, name, input, correlationId: `c${history.length}`, answers: [], ...more }) - 1
    ];

  const overHttp = async (shop, name, input) => {
    const [keyed, copies] = [random.chance(0.7), random.chance(0.35) ? 3 : 1];
    const command = remember(shop, name, input, { keyed });
    const headers = {
      "correlation-id": command.correlationId,
      "idempotency-key": keyed ? command.correlationId : undefined,
    };
    const call = async () => {
      for (let tries = 0; tries < (keyed ? 40 : 1); tries++) {
        const { status, body } = await shop.send(name, input, headers);
        if (isDefinite({ status, body })) return command.answers.push({ status, body });
        await sleep(20);
      }
    };
    await Promise.all(times(keyed ? copies : 1, call));
    if (name === "create-order" && command.answers[0]?.status === 200)
      placed.get(shop).push(command.answers[0].body.orderId);
  };

  // Bursts, with duplicates, so that batches are folded.
  const straightToQueue = (shop) => {
    const commands = times(2 + random.below(5), () => remember(shop, "restock", stock(), { direct: true }));
    const bodies = commands.map(({ correlationId, tenant, input }) => ({
      id: correlationId,
      correlationId,
      tenant,
      input,
    }));
    return service.enqueue(
      "restock",
      random.shuffle([...bodies, ...bodies.filter(() => random.chance(0.4))].slice(0, 10)),
    );
  };

  const actions = [
    ...times(4, () => (shop) => overHttp(shop, "check-in-stock", stock())),
    ...times(8, () => (shop) => overHttp(shop, "check-out-stock", stock())),
    ...times(3, () => (shop) => overHttp(shop, "restock", stock())),
    straightToQueue,
    ...times(
      3,
      () => (shop) =>
        overHttp(
          shop,
          "create-order",
          orderOf(
            Object.fromEntries(times(2, () => Object.values(stock()))),
            random.chance(0.25) ? "tok_declined" : "tok_visa",
          ),
        ),
    ),
    (shop) => overHttp(shop, "cancel-order", { orderId: recent(shop) }),
    (shop) => overHttp(shop, "ship-order", { orderId: recent(shop) }),
    (shop) => overHttp(shop, "launch-item", { sku: `new${history.length}`, name: "New", priceCents: 1, quantity: 3 }),
  ];

  return {
    history,
    async run(commands, onProgress = () => {}) {
      const caller = async () => {
        while (history.length < commands) {
          await random.pick(actions)(random.pick(shops));
          onProgress(history.length);
        }
      };
      await Promise.all(times(CALLERS, caller));
    },
  };
}
