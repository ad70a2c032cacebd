import { chmodSync, mkdirSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { DynamoDBClient, ListTablesCommand } from "@aws-sdk/client-dynamodb";
import { afterEach, expect, test, vi } from "vitest";
import { failedIds } from "../../infra/local/functions/queue-poller.ts";
import { localClient } from "../../infra/local/offline.ts";
import { findJava } from "../../infra/local/services/java.ts";
import { scratchProject } from "../support/paths.ts";
import { useService } from "../support/use-service.ts";

const service = await useService("lab");
afterEach(() => vi.unstubAllEnvs());

test("the gateway, the proxy and the queues listen on 127.0.0.1 only", async () => {
  const reaches = (host, url) =>
    new Promise((resolve) => {
      const socket = connect({ host, port: Number(new URL(url).port) }, () => resolve(socket.destroy() && true)).on(
        "error",
        () => resolve(false),
      );
    });
  for (const url of [service.url, service.cloud.admin.endpoint, service.cloud.messagingEndpoint]) {
    expect([await reaches("127.0.0.1", url), await reaches("127.0.0.2", url)]).toEqual([true, false]);
  }
});

test("DynamoDB Local shows a stranger no tables, and a web page nothing", async () => {
  const endpoint = process.env.ONCEWARD_TEST_DYNAMODB;
  expect(
    (await new DynamoDBClient(localClient(endpoint, "stranger")).send(new ListTablesCommand({}))).TableNames,
  ).toEqual([]);
  const preflight = await fetch(endpoint, {
    method: "OPTIONS",
    headers: { origin: "https://page.example", "access-control-request-method": "POST" },
  });
  expect(preflight.headers.get("access-control-allow-origin")).toBeNull();
});

test.each([
  [{ batchItemFailures: [] }, []],
  [{ batchItemFailures: [{ itemIdentifier: "b" }] }, ["b"]],
  [{ batchItemFailures: [{ itemIdentifier: "unknown" }] }, ["a", "b"]],
  [new Error("thrown"), ["a", "b"]],
])("a poller reads a batch response as Lambda does: %$", (response, failed) => {
  expect(failedIds({ FunctionResponseTypes: ["ReportBatchItemFailures"] }, ["a", "b"], response)).toEqual(failed);
});

function fakeJava(home, version) {
  mkdirSync(join(home, "bin"), { recursive: true });
  writeFileSync(join(home, "bin/java"), `#!/bin/sh\necho 'openjdk version "${version}"' >&2\n`);
  chmodSync(join(home, "bin/java"), 0o755);
  return join(home, "bin/java");
}

test("Java comes from JAVA_HOME; with none that is new enough, one is fetched once; and a failed fetch says what to install", async () => {
  using project = scratchProject();
  const quietly = (fetchJre) => findJava(() => {}, fetchJre);
  const refuse = () => Promise.reject(new Error("offline"));
  for (const name of ["PATH", "XDG_CACHE_HOME", "JAVA_HOME"]) vi.stubEnv(name, project.path);
  const java = fakeJava(project.path, "21.0.1");
  expect(await quietly(refuse)).toBe(java);

  fakeJava(project.path, "1.8.0_392");
  await expect(quietly(refuse)).rejects.toThrow(/^no Java was found.*install Java 17 or later[^\n]*$/);
  const fetched = await quietly(async (cache) => fakeJava(join(cache, "jre/jdk-21-jre"), "21.0.1"));
  expect([fetched, await quietly(refuse)]).toEqual(
    Array(2).fill(join(project.path, "onceward/jre/jdk-21-jre/bin/java")),
  );
});
