export { setup } from "./endpoint.ts";
export { testService } from "./start.ts";
export type { TestCaller, TestService } from "./test-service.ts";
