export { setup } from "./database.ts";
export { testService } from "./start.ts";
export type { TestCaller, TestService } from "./test-service.ts";
