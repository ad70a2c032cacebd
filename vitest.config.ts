import { defineConfig } from "vitest/config";

const shared = { testTimeout: 120_000, hookTimeout: 120_000, expect: { poll: { timeout: 60_000, interval: 50 } } };

export default defineConfig({
  test: {
    maxWorkers: 2,
    // Node loads the built package itself, as it would from node_modules.
    server: { deps: { external: [/\/dist\//] } },
    projects: [
      {
        extends: true,
        test: {
          ...shared,
          name: "main",
          include: ["test/**/*.test.ts"],
          exclude: ["test/{console,install,projects}/**"],
          globalSetup: "test/support/global-setup.ts",
        },
      },
      {
        extends: true,
        test: {
          ...shared,
          name: "console",
          include: ["test/console/*.test.ts"],
          globalSetup: "test/console/setup.ts",
        },
      },
      {
        extends: true,
        test: {
          ...shared,
          name: "projects",
          include: ["test/projects/*.test.ts"],
          globalSetup: "test/support/global-setup.ts",
        },
      },
      {
        extends: true,
        test: { name: "install", include: ["test/install/*.test.ts"], testTimeout: 420_000, hookTimeout: 120_000 },
      },
    ],
  },
});
