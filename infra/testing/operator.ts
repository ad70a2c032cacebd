import type { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { JOB_COMMAND, OptionChecks } from "../../shared/internal/definitions.ts";
import { ALL_FEATURES, checkFills, type Item, type Job } from "../../shared/internal/runtime.ts";
import type { Entity } from "../../shared/internal/types.ts";
import { fromJson, own, toJson } from "../../shared/internal/values.ts";
import { type DescribedEntity, describeEntity } from "../build/described-entity.ts";
import { auditLayout } from "../build/table-layout.ts";
import { erase, type Subject } from "../operations/erasure.ts";
import { sendingForEach } from "../operations/for-each.ts";
import { assertDropped, type JobStatus, jobStatus, startJob, unfilledRules } from "../operations/jobs.ts";
import { listFailed } from "../operations/list-failed.ts";
import { type Remedy, recover } from "../operations/recover.ts";
import { scanTable } from "../operations/scan.ts";
import { moveToStage } from "../operations/steer-run.ts";
import { assertHasTenants, tableNameOf } from "../operations/stored-items.ts";
import type { Queues } from "./queues.ts";
import type { TestService } from "./test-service.ts";
import { known, type World } from "./world.ts";

const OPERATOR = "tester";

type Controls = "backfill" | "incomplete" | "forEach" | "failed" | "replay" | "discard" | "settle" | "move" | "erase";

/** Does what the deployed service does each minute: records each entity's signature, and looks at a small table. */
export async function checkSignatures(
  { deployed, unobserved }: World,
  entities: Iterable<Entity> = deployed.entities.values(),
): Promise<void> {
  const { runtime } = deployed;
  for (const entity of entities)
    if (!entity.table)
      await checkFills(
        { ...runtime, database: unobserved, parts: ALL_FEATURES },
        entity,
        runtime.settings.entityTables[entity.name] as string,
        true,
      );
}

/** What the CLI does for an operator, through the same functions. */
export function operatorControls(world: World, queues: Queues, client: DynamoDBClient): Pick<TestService, Controls> {
  const described = (): DescribedEntity[] => [...world.deployed.entities.values()].map(describeEntity);
  const runJob = async (entity: DescribedEntity, task: Partial<Job>): Promise<JobStatus> => {
    const { runtime } = world.deployed;
    const job = { entity: entity.name, table: tableNameOf(runtime, entity), segments: 1, by: OPERATOR };
    const id = await startJob(runtime, { ...job, ...task, dryRun: task.dryRun ?? false });
    await queues.drain(1, false, JOB_COMMAND);
    const status = await jobStatus(runtime, id);
    if (status?.status === "done") return status;
    throw new Error(`the ${task.command ? "job over" : "backfill of"} ${entity.name} stopped; see failed()`);
  };
  const remedy = async (verb: Remedy, id: string, why?: string): Promise<void> => {
    const { changed, note } = await recover(world.deployed.runtime, verb, id, OPERATOR, why);
    const cause = /not failed$|no such receipt$/.test(note) ? " is not failed" : `: ${note}`;
    if (!changed) throw new Error(`${id}${cause}, so it cannot be ${verb.replace(/e$/, "")}ed`);
  };
  const findingsOf = ({ findings }: JobStatus): { key: string; detail: string }[] =>
    findings.map(({ key, detail }) => ({ key, detail }));

  return {
    async backfill({ name }, options = {}) {
      new OptionChecks("backfill", "testing").keys(options, ["dryRun", "remove"]);
      const entity = describeEntity(known(world.deployed.entities, name));
      assertDropped(entity, described(), options.remove);
      const job = await runJob(entity, options);
      const { items, changed, clashes, errors, drift, removed, cleared } = job;
      const extras = { ...(drift !== undefined && { drift }), ...(options.remove && { removed, cleared }) };
      return { items, changed, clashes, errors, ...extras, findings: findingsOf(job) };
    },
    async forEach({ name: entityName }, { name }, options = {}) {
      new OptionChecks("forEach", "testing").keys(options, ["input", "tenant", "dryRun"]);
      const { runtime, entities, operations, functions, contract } = world.deployed;
      const entity = describeEntity(known(entities, entityName));
      known(operations, name);
      assertHasTenants(runtime, entity, options.tenant);
      const { target } = functions.project.definitions.find((each) => each.name === name && each.queued) ?? {};
      const command = { name, target, input: own(contract.definitions, name)?.input };
      const { input: given, ...scope } = options;
      const input = fromJson(toJson(given, "forEach: the input"));
      const job = await runJob(entity, { ...scope, ...sendingForEach(entity, command, input) });
      return { items: job.items, sent: job.changed, errors: job.errors, findings: findingsOf(job) };
    },
    async incomplete() {
      await checkSignatures(world);
      return unfilledRules(world.deployed.runtime, described());
    },
    failed: () => listFailed(world.deployed.runtime),
    replay: (id) => remedy("replay", id),
    discard: (id) => remedy("discard", id),
    settle: (id, note) => remedy("settle", id, note),
    move(id, stage) {
      const { runtime, functions } = world.deployed;
      return moveToStage(runtime, functions.project.definitions, id, stage, OPERATOR);
    },
    async erase(subject) {
      const { runtime } = world.deployed;
      const { tenant, caller, item, include } = subject;
      new OptionChecks("erase", "testing")
        .keys(subject, ["tenant", "caller", "item", "include"])
        .that(!!(tenant ?? caller ?? item) && caller !== "", 'give it a "tenant", a "caller", or both; or an "item"')
        .that(item ? caller === undefined : !include, 'an "item" takes no "caller", and "include" needs an "item"')
        .that(item === undefined || Array.isArray(item?.values), '"item" is a key, like accounts.key("ada")')
        .that(tenant === undefined || runtime.settings.multiTenant, "this service has no tenants");
      // A deployed relay does not wait for `drain`, so it would have made the subscribers' receipts by now.
      await queues.relayAll();
      const estate = { runtime, client, entities: described() };
      const key = item?.values.map((value) => (value instanceof Date ? value.toJSON() : String(value)));
      const named = (item ? { ...subject, item: { entity: item.entity, key } } : subject) as Subject;
      const { erased, isComplete, unended, related } = await erase(estate, named, OPERATOR, () => undefined);
      await rereadAudit(world);
      return { erased, isComplete, unended, ...(related && { related }) };
    },
  };
}

/** An erasure changes the audit outside any commit, so the kit's own copy has to catch up. */
async function rereadAudit({ deployed: { runtime }, observed }: World): Promise<void> {
  const { auditTable } = runtime.settings;
  const keyOf = (item: Item): string => JSON.stringify(auditLayout().key.map(({ name }) => item[name]));
  const rows = new Map<string, Item>();
  await scanTable(runtime, auditTable, async (items) => {
    for (const item of items) rows.set(keyOf(item), item);
  });
  observed.written = observed.written.flatMap(({ table, item }) => {
    const current = table === auditTable ? rows.get(keyOf(item)) : item;
    return current ? { table, item: current } : [];
  });
}
