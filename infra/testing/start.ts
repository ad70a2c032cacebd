import { randomBytes } from "node:crypto";
import { DeleteTableCommand, DynamoDBClient } from "@aws-sdk/client-dynamodb";
import {
  DEFAULTS,
  declaredEntity,
  decodeAuditEntries,
  decodeReceipt,
  type Links,
  type Operation,
  OptionChecks,
  operationOf,
  resolveSends,
  type Settings,
  withInner,
  withoutUndeclared,
} from "../../shared/internal/definitions.ts";
import { createRuntime, Database, nameOf, replay } from "../../shared/internal/runtime.ts";
import type { Definition, Service } from "../../shared/internal/types.ts";
import { DAY, fromJson, HOUR, MINUTE, own, SECOND } from "../../shared/internal/values.ts";
import { describeEntity, entityFault, existingLayouts } from "../build/described-entity.ts";
import { auditLayout, RECEIPTS_LAYOUT, type TableLayout } from "../build/table-layout.ts";
import { localClient } from "../local/offline.ts";
import { listFailed } from "../operations/list-failed.ts";
import { testCaller } from "./caller.ts";
import { createTable, ObservedDatabase, TEST_ACCESS_KEY } from "./database.ts";
import { testEndpoint } from "./endpoint.ts";
import type { Injector, Invoke } from "./injector.ts";
import type { TestOptions } from "./options.ts";
import { Queues } from "./queues.ts";
import type { TestService } from "./test-service.ts";
import { triggerControls } from "./triggers.ts";

async function gather(
  definitions: readonly Definition[],
): Promise<{ operations: Map<string, Operation>; links: Links }> {
  const found = new Set(definitions.map(operationOf));
  const links = {};
  for (const operation of found) {
    const resolved = await resolveSends(operation);
    Object.assign(links, resolved.links);
    for (const other of [...withInner(operation), ...resolved.sent]) found.add(other);
  }
  // One that is listed stands in for any other of its name.
  return { operations: new Map([...found].reverse().map((operation) => [operation.name, operation])), links };
}

export async function startTestService(options: TestOptions, injector?: Injector): Promise<TestService> {
  new OptionChecks("testService").keys(options, ["definitions", "pipeline", "caller", "now", "multiTenant", "secrets"]);
  const { definitions, pipeline, caller = {}, multiTenant = true } = options;
  const { operations, links } = await gather(definitions);
  const entities = new Map(
    [...operations.values()]
      .flatMap(({ uses }) => Object.values(uses))
      .map((entity) => [entity.name, declaredEntity(entity)]),
  );
  const service = `test-${randomBytes(6).toString("hex")}`;
  const described = [...entities.values()].map(describeEntity);
  const fault = entityFault(described, multiTenant);
  if (fault) throw new TypeError(fault);
  const existing = existingLayouts(described);
  const existingName = (name: string): string => `${service}.${name}`;
  const settings: Settings = {
    ...DEFAULTS,
    service,
    multiTenant,
    receiptsTable: `${service}_receipts`,
    auditTable: `${service}_audit`,
    entityTables: Object.fromEntries(
      described.map(({ name, mapping }) => [name, mapping ? existingName(mapping.name) : `${service}-${name}`]),
    ),
    existingTables: Object.fromEntries([...existing.keys()].map((name) => [name, existingName(name)])),
    queueUrlBase: "",
    topicArn: "",
  };
  const tables = new Map<string, TableLayout>([
    [settings.receiptsTable, RECEIPTS_LAYOUT],
    [settings.auditTable, auditLayout()],
    ...described.filter(({ mapping }) => !mapping).map(({ name, layout }) => [`${service}-${name}`, layout] as const),
    ...[...existing].map(([name, layout]) => [existingName(name), layout] as const),
  ]);
  const connection = localClient(await testEndpoint(), TEST_ACCESS_KEY);
  const client = new DynamoDBClient({ ...connection, maxAttempts: 1 });
  for (const [name, layout] of tables) await createTable(client, name, layout);

  let clock = options.now?.getTime() ?? Date.now();
  const logs: Record<string, unknown>[] = [];
  const replacements = new Map<Service, unknown>();
  const observed = new ObservedDatabase(client, injector);
  const runtime = createRuntime({
    settings,
    database: observed,
    pipeline,
    links,
    replacements,
    async readSecret(name) {
      const value = own(options.secrets, name);
      if (value === undefined) throw new Error(`give it to the test: testService({ secrets: { "${name}": "..." } })`);
      return value;
    },
    now: () => clock++,
    write: (line) => logs.push(JSON.parse(line)),
  });
  const invoke: Invoke = async ({ name, lambda }, handler) => {
    const answer = await (injector ? injector.invoke(name, handler) : handler());
    // What a crashed function has claimed is free once its time is up.
    if (answer === undefined) clock += ((lambda.timeoutSeconds ?? 10) + 2) * SECOND;
    return answer;
  };
  const queues = new Queues(runtime, observed, operations, invoke, injector);
  const { tick, ...triggers } = triggerControls(runtime, operations, invoke, injector);
  await tick(false);
  const world = { runtime, observed, unobserved: new Database(client), operations, entities, invoke, injector };
  const writtenTo = (name: string) => observed.written.filter(({ table }) => table === name).map(({ item }) => item);
  const close = async (): Promise<void> => {
    for (const TableName of tables.keys()) await client.send(new DeleteTableCommand({ TableName }));
    tables.clear();
    client.destroy();
  };

  return {
    ...testCaller(world, caller),
    as: (who) => testCaller(world, { ...caller, ...who }),
    replace: (replaced, instance) => void replacements.set(replaced, instance),
    drain: ({ copies = 1, backoff = false } = {}) => queues.drain(copies, backoff),
    ...triggers,
    async advance({ seconds = 0, minutes = 0, hours = 0, days = 0, outage = false }) {
      clock += Math.round(seconds * SECOND + minutes * MINUTE + hours * HOUR + days * DAY);
      await tick(outage);
      return queues.sweep();
    },
    get now() {
      return new Date(clock);
    },
    events: () =>
      writtenTo(settings.receiptsTable)
        .filter((item) => item.kind?.S === "event" && item.dispatch)
        .map(decodeReceipt)
        .map((event) => ({
          name: nameOf(event),
          tenant: event.tenant,
          data: withoutUndeclared(fromJson(event.input), event.secrets),
        })),
    audit: () => writtenTo(settings.auditTable).flatMap(decodeAuditEntries),
    logs,
    existingTable(name) {
      if (!existing.has(name))
        throw new Error(`no entity of this test service is on an existing table named "${name}"`);
      return { tableName: existingName(name), connection };
    },
    failed: () => listFailed(runtime),
    async replay(id) {
      if (!(await replay(runtime, id, "tester")).changed)
        throw new Error(`${id} is not failed, so it cannot be replayed`);
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}
