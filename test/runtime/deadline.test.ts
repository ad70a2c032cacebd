import { expect, test } from "vitest";
import { Deadline } from "../../shared/execution/deadline.ts";
import { httpTransport } from "../../shared/http/transport.ts";
import { batchBackoff } from "../../shared/store/retryable-error.ts";

test("when the remaining time reads 0, the signal is aborted and no commit may start", () => {
  const deadline = new Deadline(0);
  expect(deadline.signal.aborted).toBe(true);
  expect(() => deadline.assertTimeLeft()).toThrow(/ran out of time/);
});

test("over HTTP, work stops before the gateway gives up, however long the function may run", async () => {
  const handler = httpTransport({ now: Date.now }, "slow", async ({ deadline }) => ({
    statusCode: 200,
    body: deadline.untilEndMs,
  }));
  expect((await handler({}, { getRemainingTimeInMillis: () => 900_000 })).body).toBeLessThanOrEqual(29_000);
});

test("the commands of a batch that loses draw one wait between them, which grows by degrees", () => {
  const [backoff, another] = [batchBackoff(), batchBackoff()];
  const waits = (of) => [1, 2, 3, 4, 5].map((made) => of("conflict", made, 8000));
  expect(waits(backoff)).toEqual(waits(backoff));
  expect(waits(backoff)).not.toEqual(waits(another));
  expect(Math.max(...waits(backoff))).toBeLessThan(200);
});
