// One Lambda instance, as a process of its own. It is plain JavaScript and imports nothing, so a bundle finds nothing loaded for it.
const [file] = process.argv.slice(2);
let handler;

process.on("message", async (event) => {
  if (event === "memory") {
    const peakMb = process.resourceUsage().maxRSS / 1024;
    globalThis.gc();
    return process.send({ peakMb, heapMb: process.memoryUsage().heapUsed / 2 ** 20 });
  }
  const start = performance.now();
  handler ??= (await import(file)).handler;
  const [importMs, cpuBefore] = [performance.now() - start, process.cpuUsage()];
  const context = {
    awsRequestId: "request",
    functionName: "bench",
    getRemainingTimeInMillis: () => Number(process.env.TIMEOUT_MS) + start - performance.now(),
  };
  const result = await handler(event, context);
  const { user, system } = process.cpuUsage(cpuBefore);
  process.send({ result, importMs, ms: performance.now() - start, cpuMs: (user + system) / 1000 });
});
process.send("ready");
process.on("disconnect", () => process.exit());
