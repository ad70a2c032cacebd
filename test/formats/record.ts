import { writeFileSync } from "node:fs";
import { paginateScan } from "@aws-sdk/client-dynamodb";
import { FORMAT } from "../../shared/store/format.ts";
import { by, isStreamRead, lostRecords, recording, when } from "../support/faults.ts";
import prepare from "../support/global-setup.ts";
import { startService, until } from "../support/service.ts";
import { openShop, orderOf } from "../support/shop.ts";

// Records the fixture of a new format: node test/formats/record.ts. It never replaces the fixture of a released one.

const ALWAYS = Number.POSITIVE_INFINITY;
const key = (value) => ({ "idempotency-key": value });

async function dump(service) {
  const tables = {};
  for (const [name, TableName] of Object.entries(service.tables)) {
    for await (const { Items } of paginateScan({ client: service.dynamodb }, { TableName }))
      tables[name] = [...(tables[name] ?? []), ...Items];
  }
  await service.stop();
  return tables;
}

async function recordReference() {
  const service = await startService("reference");
  const sends = recording(by("_relay", ({ operation }) => operation === "Publish" || operation === "SendMessageBatch"));
  service.setWire(sends);
  const shop = await openShop(service, { tea: 10 }, { tenant: "acme #1" });
  await shop.send("check-out-stock", { sku: "tea", quantity: 1 }, key("succeeded"));
  await shop.send("check-out-stock", { sku: "tea", quantity: 99 }, key("rejected"));
  await shop.send("create-order", orderOf({ tea: 1 }), { "correlation-id": "paid" });
  await shop.send("create-order", orderOf({ tea: 1 }, "tok_unavailable"));
  const direct = JSON.stringify({ id: "direct", tenant: shop.tenant, input: { sku: "tea", quantity: 1 } });
  await service.deliver("restock", [direct, "not JSON"]);
  await until(async () => (await service.receipts(shop.tenant)).some(({ status }) => status === "failed"));
  const { cursor } = (await shop.query("list-orders", { limit: 1 })).body;

  service.setWire(when(isStreamRead, lostRecords, ALWAYS));
  await shop.send("restock", { sku: "tea", quantity: 100 }, key("queued"));
  await shop.call(
    "DELETE",
    (await shop.send("restock", { sku: "tea", quantity: 7 }, key("cancelled"))).headers.get("location"),
  );
  await shop.send("create-order", orderOf({ tea: 1 }, "tok_declined"));
  const bodyOf = (wanted) => sends.calls.find(({ operation }) => operation === wanted).body;
  const messages = {
    direct,
    notice: JSON.parse(bodyOf("SendMessageBatch")).Entries[0].MessageBody,
    envelope: new URLSearchParams(bodyOf("Publish")).get("Message"),
  };
  return { cursor, messages, tables: await dump(service) };
}

async function recordLab() {
  const service = await startService("lab");
  service.setWire(when(isStreamRead, lostRecords, ALWAYS));
  const caller = await service.as({ tenant: "acme" });
  for (const n of [1, 2, 3]) await caller.send("bump-in-order", { id: "a", n });
  return { tables: await dump(service) };
}

const stop = await prepare();
const fixture = { reference: await recordReference(), lab: await recordLab(), recordedAt: Date.now() };
await stop();
const text = JSON.stringify(fixture).replace(/(\[|\},)(\{"\w+":\{"[A-Z]+":)/g, "$1\n$2");
writeFileSync(new URL(`../fixtures/formats/${FORMAT}.json`, import.meta.url), `${text}\n`, { flag: "wx" });
process.exit();
