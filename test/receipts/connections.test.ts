import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { close, listen } from "../../infra/local/listen.ts";
import { offlineEnvironment } from "../../infra/local/offline.ts";
import { exchange } from "../../shared/lambda/connections.ts";
import { sender } from "../../shared/lambda/connectors.ts";
import { relay } from "../../shared/lambda/handlers.ts";
import { onLambda } from "../../shared/lambda/on-lambda.ts";
import { encodeReceipt } from "../../shared/receipts/receipt-item.ts";
import { times } from "../support/random.ts";

test("the relay sends 100 events to 12 subscribers over few connections, and waiting for one is no timeout", async () => {
  let [open, most] = [0, 0];
  const calls = [];
  const listeners = times(12, (n) => `listener-${n}`);
  const stored = (id) => {
    const event = { id, kind: "event", status: "queued", lineage: ["rang"], told: listeners, input: "{}" };
    return encodeReceipt({ ...event, acceptedAt: 0, dueAt: 0, watchAt: 0 }, true, 0);
  };
  // Slow enough that the last call waits for its connection longer than any call may take.
  const server = createServer(async (request, response) => {
    const [call, body] = [request.headers["x-amz-target"]?.split(".")[1] ?? "Publish", await text(request)];
    calls.push(call);
    const keys = call === "BatchGetItem" ? JSON.parse(body).RequestItems.receipts.Keys : [];
    const answer = JSON.stringify({ Responses: { receipts: keys.map(({ _pk }) => stored(_pk.S)) } });
    setTimeout(() => response.end(call === "Publish" ? "<PublishResponse/>" : answer), 200);
  }).on("connection", (socket) => {
    most = Math.max(most, ++open);
    socket.on("close", () => open--);
  });
  const settings = { service: "s", receiptsTable: "receipts", topicArn: "topic", queueUrlBase: "", receiptDays: 30 };
  const environment = { ...offlineEnvironment(await listen(server), "local"), ONCEWARD: JSON.stringify(settings) };
  for (const [name, value] of Object.entries(environment)) vi.stubEnv(name, value);

  const Records = times(100, (n) => ({ dynamodb: { SequenceNumber: String(n), NewImage: stored(`rang.${n}`) } }));
  const subscriptions = { rang: listeners };
  const answer = await relay({ subscriptions }, onLambda({ sender })).handler({ Records });
  await close(server);
  // A receipt for each delivery, and the end of each event.
  expect([answer.batchItemFailures, calls.filter((call) => call === "PutItem").length]).toEqual([[], 1200 + 100]);
  expect(most).toBeLessThanOrEqual(128);
});

test("connections are used again after a pause, and not after a freeze in which they were dropped in silence", async () => {
  const sockets = [];
  const dropped = new Set();
  const server = createServer((request, response) => dropped.has(request.socket) || response.end());
  const { hostname, port } = new URL(await listen(server.on("connection", (socket) => sockets.push(socket))));
  onTestFinished(() => vi.useRealTimers() && close(server));
  const request = { protocol: "http:", hostname, port, method: "POST", path: "/", headers: {} };
  const threeAfter = async (ms) => {
    vi.setSystemTime(Date.now() + ms);
    await Promise.all(times(3, () => exchange(request)));
    return sockets.length;
  };
  expect([await threeAfter(0), await threeAfter(20_000), await threeAfter(20_000)]).toEqual([3, 3, 3]);
  for (const socket of sockets) dropped.add(socket);
  expect(await threeAfter(60_000)).toBe(6);
});

test("a retry does not take another of the connections that were dropped together", async () => {
  const [sockets, dropped] = [[], new Set()];
  const server = createServer(({ socket }, response) =>
    dropped.has(socket) ? socket.resetAndDestroy() : response.end(),
  );
  const { hostname, port } = new URL(await listen(server.on("connection", (socket) => sockets.push(socket))));
  onTestFinished(() => close(server));
  const request = { protocol: "http:", hostname, port, method: "POST", path: "/", headers: {} };
  await Promise.all(times(3, () => exchange(request)));
  for (const socket of sockets) dropped.add(socket);
  await expect(exchange(request)).rejects.toMatchObject({ code: "ECONNRESET" });
  expect(await exchange(request)).toMatchObject({ response: { statusCode: 200 } });
});
