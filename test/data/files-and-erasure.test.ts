import { readFileSync } from "node:fs";
import { join } from "node:path";
import { defineEntity, existingTable } from "onceward";
import { afterAll, expect, test } from "vitest";
import * as z from "zod";
import { readLines } from "../../infra/cli/json-lines.ts";
import { lineOf, valueInLine } from "../../shared/jobs/item-lines.ts";
import { prepareEntity } from "../../shared/store/entities/encode.ts";
import { scratchProject } from "../support/paths.ts";
import { times } from "../support/random.ts";
import { onceward } from "../support/run.ts";
import { until } from "../support/service.ts";
import { openShop, orderOf } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";

const service = await useService("reference");
const folder = scratchProject();
afterAll(() => folder[Symbol.dispose]());
const cli = (words, input) => onceward([...words, "--url", service.url], { cwd: folder.path, input });
const item = (sku, more) => JSON.stringify({ sku, name: "Thé 🍵", priceCents: 1, onHand: 0, active: true, ...more });
const linesOf = (text) =>
  text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

test.each([
  ["UTF-8", (text) => Buffer.from(text)],
  ["UTF-8 with a mark", (text) => Buffer.from(`\ufeff${text}`)],
  ["UTF-16 with a mark", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
  ["UTF-16 with none", (text) => Buffer.from(text, "utf16le")],
  ["big-endian UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
])(
  "a file in %s is read line by line, with any line ending, blank lines and a line that is too long",
  async (_name, encode) => {
    // U+0A0D has a byte of each line ending in UTF-16, and the long line crosses several chunks.
    const long = "\u0a0d🍵".repeat(30_000);
    folder.write("lines", encode(`a\r\n\r\n  \n${long}\rb\u2028c\n${"x".repeat(33 * 1024 * 1024)}\r\nd`));
    expect(await Array.fromAsync(readLines(join(folder.path, "lines")))).toEqual([
      { number: 1, text: "a" },
      { number: 4, text: long },
      { number: 5, text: "b\u2028c" },
      { number: 6, fault: expect.stringContaining("longer than") },
      { number: 7, text: "d" },
    ]);
  },
);

test("an exported line gives back every type that an item can hold, and is upgraded on the way in", () => {
  const cents = z.codec(z.string(), z.number(), { decode: Number, encode: String });
  const schema = z.object({
    id: z.string(),
    at: z.date(),
    big: z.bigint(),
    far: z.number(),
    bytes: z.instanceof(Uint8Array),
    set: z.set(z.number()),
    map: z.map(z.string(), z.date()),
    cents,
    any: z.unknown(),
  });
  const entity = defineEntity({ name: "all", schema, key: ["id"] });
  const value = {
    id: "a\n#",
    at: new Date(5),
    big: 10n ** 30n + 1n,
    far: 1e25,
    bytes: new Uint8Array([0, 255]),
    set: new Set([1]),
    map: new Map([["k", new Date(6)]]),
    cents: 5,
    any: [new Date(7), 8n],
  };
  const line = lineOf(
    { tenant: "t", item: { ...prepareEntity(entity, "t", value).replacing(), _rev: { S: ".new" } } },
    { hasCodecs: true },
  );
  expect(valueInLine(entity, line, "t")).toEqual(value);
  const later = defineEntity({
    name: "all",
    schema,
    key: ["id"],
    version: 2,
    upgrade: (old) => ({ ...old, id: "upgraded" }),
  });
  expect(valueInLine(later, line, "t").id).toBe("upgraded");
});

test("a line with a field that the entity lacks is refused, and a whole tenant's export is named for what it is", async () => {
  const { tenant } = await openShop(service, { tea: 1 });
  const run = async (file) => (await cli(["import", "items", file, "--tenant", tenant])).stderr;
  folder.write("typo.jsonl", item("cup", { barcod: "12345678" }));
  expect(await run("typo.jsonl")).toMatch(/^Line 1: .*#\/barcod: The entity has no such field/);
  await cli(["export", "--tenant", tenant, "--out", "whole.jsonl"]);
  expect(await run("whole.jsonl")).toContain("is the export of a whole tenant");
});

test("importing items reports each bad line by its number, takes the rest, and repeats nothing when it is run again", async () => {
  const shop = await openShop(service, { there: 5 });
  const good = times(40, (n) => item(`s${n}`));
  const bad = ["{nope", item("bad sku"), item("there"), item("b2", { barcode: "12345678" }), "[1]"];
  const lines = [item("b1", { barcode: "12345678" }), "", ...bad, ...good];
  folder.write(
    "items.jsonl",
    Buffer.concat([Buffer.from(`\ufeff${lines.join("\r\n")}\r\n`), Buffer.from(item("latin"), "latin1")]),
  );
  const run = (...more) => cli(["import", "items", "items.jsonl", "--tenant", shop.tenant, ...more]);
  const first = await run();
  expect([first.code, first.stdout]).toEqual([1, "41 imported, 0 done before, 6 refused.\n"]);
  expect(first.stderr.match(/^Line .*/gm).sort()).toEqual(
    [
      /^Line 3: The JSON is malformed at column 2/,
      /^Line 48: .*UTF-8/,
      /^Line 4: .*#\/sku: A sku is/,
      /^Line 5: .*--replace/,
      /^Line 6: .*"barcode" is taken/,
      /^Line 7: .*not a JSON object/,
    ].map((each) => expect.stringMatching(each)),
  );
  await shop.send("check-in-stock", { sku: "s0", quantity: 7 });
  folder.write("items.jsonl", [item("added"), item("there"), ...good].join("\n"));
  expect(await run("--replace")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^2 imported, 40 done before, 0 refused.\n.*give a new --key/),
  });
  expect([
    await shop.onHand("s0"),
    await shop.onHand("there"),
    (await shop.query("get-item", { sku: "s1" })).body.name,
  ]).toEqual([7, 0, "Thé 🍵"]);

  const copy = await service.as();
  const exported = (await cli(["export", "items", "--tenant", shop.tenant])).stdout;
  const copying = (...more) =>
    cli(["import", "items", "-", "--key", "copy", "--tenant", copy.tenant, ...more], exported);
  expect(await copying()).toMatchObject({
    stdout: expect.stringContaining("0 imported, 0 done before, 43 refused"),
    stderr: expect.stringContaining(`belongs to the tenant "${shop.tenant}"`),
  });
  expect((await copying("--from-tenant", shop.tenant)).stdout).toContain("43 imported");
  const sorted = (text) =>
    linesOf(text)
      .map(({ _tenant, ...rest }) => rest)
      .sort((a, b) => a.sku.localeCompare(b.sku));
  expect(sorted((await cli(["export", "items", "--tenant", copy.tenant])).stdout)).toEqual(sorted(exported));
});

test.each(["check-in-stock", "restock"])(
  "a file of inputs for %s counts like lines twice, and a corrected file adds only what is new",
  async (name) => {
    const shop = await openShop(service, { tea: 0 });
    const line = (quantity, sku = "tea") => JSON.stringify({ sku, quantity });
    const run = (lines) => {
      folder.write("delivery.jsonl", lines.join("\n"));
      return cli(["import", name, "delivery.jsonl", "--tenant", shop.tenant, "--roles", "staff"]);
    };
    const first = await run([line(1), line(1), line("10"), line(5, "none")]);
    expect([first.stdout, first.stderr.match(/^Line .*/gm).sort()]).toEqual([
      "2 imported, 0 done before, 2 refused.\n",
      [expect.stringMatching(/^Line 3: .*without quotes/), "Line 4: item-not-found"],
    ]);
    expect((await run([line(10), line(1), line(1)])).stdout).toBe("1 imported, 2 done before, 0 refused.\n");
    expect(await shop.onHand("tea")).toBe(12);
  },
);

/** A shop with items, a unique value, orders, history, and work that is scheduled and failed. */
async function busyShop(street) {
  const shop = await openShop(service, { tea: 9 });
  await shop.send("create-item", { sku: "mug", name: street, priceCents: 1, barcode: "87654321" });
  const order = { ...orderOf({ tea: 1 }), address: { ...orderOf({}).address, street } };
  const { orderId } = (await shop.send("create-order", order, { "idempotency-key": "k" })).body;
  await service.enqueue("restock", [{ id: "bad", tenant: shop.tenant, input: { sku: street } }]);
  await until(
    async () =>
      (await shop.order(orderId)).history.length === 2 &&
      (await service.receipts(shop.tenant)).filter(({ watch }) => watch).length === 2,
  );
  return { ...shop, order };
}
const everything = async () =>
  (await Promise.all(Object.keys(service.tables).map(service.scan))).flat().map((row) => JSON.stringify(row));
const rowsWith = async (...texts) =>
  (await everything()).filter((row) => texts.some((text) => row.includes(text))).sort();

test("a tenant is exported whole and erased after a question, and then no table holds its data, while another is unchanged", async () => {
  const [gone, kept] = [await busyShop("Gone Street"), await busyShop("Kept Street")];
  await cli(["backfill", "items", "--tenant", gone.tenant]);
  const before = await rowsWith(kept.tenant);
  await cli(["export", "--tenant", gone.tenant, "--out", "all.jsonl"]);
  const exported = readFileSync(join(folder.path, "all.jsonl"), "utf8");
  expect(new Set(linesOf(exported).map(({ kind, entity }) => entity ?? kind))).toEqual(
    new Set(["items", "orders", "order-histories", "receipt", "audit"]),
  );
  expect([exported.includes("Gone Street"), exported.includes("Kept Street")]).toEqual([true, false]);

  const refused = await cli(["erase", "--tenant", gone.tenant], "yes\n");
  expect([refused.code, refused.stderr]).toEqual([
    1,
    expect.stringMatching(/2 waiting work[\s\S]*backups[\s\S]*logs[\s\S]*nothing was erased/),
  ]);
  expect(await gone.onHand("tea")).toBe(8);
  expect(await cli(["erase", "--tenant", gone.tenant], `${gone.tenant}\n`)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("2 items"),
  });
  const left = (await rowsWith(gone.tenant, "Gone Street")).map((row) => JSON.parse(row));
  expect(left).toMatchObject(
    times(2, () => ({
      name: "erase-tenant",
      via: "operator",
      tenant: "",
      caller: expect.stringMatching(/^operator:/),
    })),
  );
  expect(await rowsWith(kept.tenant)).toEqual(before);
});

test("a caller's inputs and results are erased and their waiting work cancelled, and a duplicate still has no effect", async () => {
  const shop = await busyShop("Quiet Street");
  const buyer = await shop.other({ sub: "leaver" });
  const order = { ...shop.order, address: { ...shop.order.address, street: "Private Street" } };
  const { orderId } = (await buyer.send("create-order", order, { "idempotency-key": "k" })).body;
  await until(async () => (await buyer.query("get-order", { orderId })).body.history.length === 2);
  const scheduled = await buyer.send(
    "restock",
    { sku: "tea", quantity: 4321 },
    { "deliver-at": new Date(Date.now() + 86_400_000).toISOString() },
  );
  const erasing = () => cli(["erase", "--caller", "leaver", "--yes"]);
  expect(await erasing()).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("1 command had not ended"),
  });
  const timeout = async () =>
    (await service.receipts(shop.tenant)).find(
      ({ _pk, caller }) => _pk.startsWith("expire-order") && caller?.id === "leaver",
    );
  expect((await timeout()).status).toBe("queued");
  await service.runtime.receipts.change((await timeout())._pk, { type: "cancelled", by: "olga", writer: "w" });
  expect(await erasing()).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("items, since only your commands know"),
  });
  const rows = [...(await service.receipts(shop.tenant)), ...(await service.audit(shop.tenant))];
  const theirs = rows.filter(({ caller }) => (caller.id ?? caller) === "leaver");
  expect([theirs.length > 8, theirs.filter(({ input, result }) => input ?? result)]).toEqual([true, []]);
  expect(JSON.stringify(rows)).toContain("Quiet Street");
  expect((await buyer.final(scheduled)).status).toBe("cancelled");
  expect([
    (await buyer.send("create-order", order, { "idempotency-key": "k" })).body.code,
    await shop.onHand("tea"),
  ]).toEqual(["result-erased", 7]);
});

test.each([["erase"], ["erase", "--tenant", ""], ["export"]])(
  "%s with no one named is a usage error",
  async (...words) => {
    expect((await cli(words)).code).toBe(2);
  },
);

test("an existing table's item comes back from its line with the other application's types and digits", () => {
  const table = existingTable({ name: "app", key: { pk: "{tenant}#{id}" } });
  const entity = defineEntity({ name: "docs", schema: z.object({ id: z.string() }), key: ["id"], table });
  const item = {
    id: { S: "1" },
    labels: { SS: ["vip"] },
    plain: { L: [{ S: "vip" }] },
    rate: { N: "0.12345678901234567890123" },
    "a/b": { L: [{ M: { hash: { B: Buffer.of(1, 2) }, sizes: { NS: ["12345678901234567890", "2"] } } }] },
    keys: { BS: [Buffer.of(3)] },
  };
  const line = lineOf({ tenant: "t", item }, {});
  expect(prepareEntity(entity, "t", valueInLine(entity, line, "t")).replacing()).toMatchObject(item);
  const copied = prepareEntity(entity, "other", valueInLine(entity, line, "other")).replacing();
  expect(Object.keys(item).filter((name) => name in copied)).toEqual(["id"]);
});

test("a body in a legacy code page is refused, and not misread, from standard input and by the console", async () => {
  const body = Buffer.from('{"sku":"thé"}', "latin1");
  expect(await cli(["fire", "restock", "-"], body)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("standard input is not in UTF-8"),
  });
  const answer = await fetch(`${service.url}/_local/token`, { method: "POST", body });
  expect([answer.status, (await answer.json()).code]).toEqual([400, "undecodable-body"]);
});

test("erase --item asks for the key, says what it leaves, and refuses what names no one item", async () => {
  const shop = await openShop(service, { oolong: 5 });
  const words = ["erase", "--tenant", shop.tenant, "--item", "items"];
  const refusals = await Promise.all([
    cli(words),
    cli(["erase", "--item", "items", "oolong"]),
    cli([...words, "oolong", "--caller", "ada"]),
  ]);
  expect(refusals.map(({ stderr }) => stderr)).toEqual(
    [/named by its sku/, /with --tenant/, /not both/].map((text) => expect.stringMatching(text)),
  );
  expect(await cli([...words, "oolong"], "oolong\n")).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("the item itself, which is still stored"),
    stdout: expect.stringContaining("2 audit entries"),
  });
  expect((await cli(["audit", "--tenant", shop.tenant, "--format", "jsonl"])).stdout).not.toContain("oolong");
});

test("erase --item ends by saying that it has left commands which hold the key", async () => {
  const shop = await openShop(service);
  const create = () => shop.send("create-item", { sku: "sencha", name: "Sencha", priceCents: 1 });
  expect([(await create()).status < 300, (await create()).status]).toEqual([true, 409]);
  const { stdout } = await cli(["erase", "--tenant", shop.tenant, "--item", "items", "sencha"], "sencha\n");
  expect(stdout).toMatch(/ 1 audit entry\nNot erased: 1 command listed above for --include\.\n$/);
});
