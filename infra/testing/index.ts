export { setup } from "./endpoint.ts";
export { testFaults } from "./faults.ts";
export { testService } from "./plain.ts";
export type { TestCaller, TestService } from "./test-service.ts";
