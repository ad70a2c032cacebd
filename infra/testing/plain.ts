import type { TestOptions } from "./options.ts";
import { startTestService } from "./start.ts";
import type { TestService } from "./test-service.ts";

/** Starts a service for one test: the real chain, commit and relay, on its own tables in DynamoDB Local. */
export function testService(options: TestOptions): Promise<TestService> {
  return startTestService(options);
}
