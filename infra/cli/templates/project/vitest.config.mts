import { defineConfig } from "vitest/config";

export default defineConfig({
  // The global setup starts one DynamoDB Local for all test files.
  test: { include: ["test/**/*.test.ts"], globalSetup: "onceward/testing", testTimeout: 20_000 },
});
