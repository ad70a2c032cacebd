import { defineMiddleware, definePipeline, Unavailable } from "onceward";

/** While `MAINTENANCE` is `on`, commands answer 503 and queued work waits. Queries carry on. */
const maintenance = defineMiddleware({
  name: "maintenance",
  when: ({ kind }) => kind !== "query",
  before() {
    if (process.env.MAINTENANCE === "on")
      throw new Unavailable("The service is down for maintenance.", { retryAfterSeconds: 60 });
  },
});

/** Logs how long each attempt spends in the handler, for definitions tagged `timed`. */
const timer = defineMiddleware({
  name: "timer",
  when: ({ tags }) => tags.includes("timed"),
  async around({ log }, next) {
    const start = performance.now();
    try {
      return await next();
    } finally {
      log("handler timed", { ms: Math.round(performance.now() - start) });
    }
  },
});

export default definePipeline({ middleware: [maintenance, timer] });
