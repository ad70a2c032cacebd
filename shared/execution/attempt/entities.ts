import type { PageOptions } from "../../definitions/context.ts";
import type { Entity, Key } from "../../definitions/entity.ts";
import type { Item } from "../../store/attributes.ts";
import type { Address } from "../../store/database.ts";
import { decodeEntity } from "../../store/entities/decode.ts";
import { prepareEntity } from "../../store/entities/encode.ts";
import { isRightlyIndexed, keyOfValues, partitionOfFields } from "../../store/entities/entity-keys.ts";
import { readIndexPage } from "../../store/entities/index-page.ts";
import type { UnitOfWork } from "../../store/unit-of-work.ts";
import { copyData } from "../../values/copy.ts";
import { type Fields, mapValues, own } from "../../values/json-value.ts";
import { collectSecrets } from "../../values/secrets/redact.ts";
import { type Execution, requestOf } from "../chain/execution.ts";
import type { Workspace } from "./workspace.ts";

interface Located {
  readonly entity: Entity;
  readonly address: Address;
}

/** What a definition's `load` asks for. */
export type Wanted = Readonly<Record<string, Located | Located[]>>;

function tableOf({ runtime }: Execution, entity: Entity): string {
  return own(runtime.settings.entityTables, entity.name) as string;
}

/** The tenant comes from the caller, never from the handler. */
function locate(execution: Execution, entity: Entity, values: readonly unknown[]): Located {
  return {
    entity,
    address: { table: tableOf(execution, entity), key: keyOfValues(entity, execution.draft.tenant, values) },
  };
}

export function wantedBy(execution: Execution): Wanted {
  const { name, load, uses } = execution.operation;
  const locateKey = (key: Key): Located => {
    const entity = Object.values(uses).find((used) => used.name === key.entity);
    if (!entity) throw new TypeError(`${name}: entity "${key.entity}" is not in "uses"; add it there`);
    return locate(execution, entity, key.values);
  };
  const keys = load?.(copyData(execution.input), requestOf(execution, {})) ?? {};
  return mapValues(keys, (wanted) => (Array.isArray(wanted) ? wanted.map(locateKey) : locateKey(wanted as Key)));
}

export function addressesIn(wanted: Wanted): Address[] {
  return Object.values(wanted)
    .flat()
    .map(({ address }) => address);
}

function decode({ secrets }: Execution, entity: Entity, item: Item): Fields {
  const value = decodeEntity(entity, item);
  collectSecrets(entity.schema, value, secrets);
  return value;
}

async function read(execution: Execution, unit: UnitOfWork, { entity, address }: Located): Promise<unknown> {
  const item = await unit.get(address);
  return item && decode(execution, entity, item);
}

export async function loadWanted(execution: Execution, unit: UnitOfWork, wanted: Wanted): Promise<Fields> {
  const readOne = (located: Located): Promise<unknown> => read(execution, unit, located);
  const entries = Object.entries(wanted).map(async ([alias, what]) => {
    return [alias, await (Array.isArray(what) ? Promise.all(what.map(readOne)) : readOne(what))] as const;
  });
  return Object.fromEntries(await Promise.all(entries));
}

/** The handler's `tx`. */
export function transactionView(execution: Execution, workspace: Workspace): Record<string, object> {
  const { operation, runtime, secrets } = execution;
  const { tenant } = execution.draft;
  const { unit } = workspace;
  const withItem = <T>(address: Address, task: () => Promise<T>): Promise<T> =>
    workspace.afterRead(unit.snapshot.load([address]), task);

  return mapValues(operation.uses, (entity, alias) => {
    const table = tableOf(execution, entity);
    const reader = {
      get(...values: unknown[]): Promise<unknown> {
        workspace.assertOpen(`tx.${alias}.get`);
        const located = locate(execution, entity, values);
        return withItem(located.address, () => read(execution, unit, located));
      },
      query(index: string, fields: Fields, options: PageOptions = {}): Promise<unknown> {
        workspace.assertOpen(`tx.${alias}.query`);
        const partition = partitionOfFields(entity, index, tenant, fields);
        const listed = (item: Item): Fields | undefined => {
          const value = decode(execution, entity, item);
          return isRightlyIndexed(entity, index, tenant, item, value) ? value : undefined;
        };
        return workspace.afterRead(
          readIndexPage(runtime.database, { table, index, partition }, options, listed),
          (page) => page,
        );
      },
    };
    if (operation.kind === "query") return reader;
    // A write reads its item first: the commit checks that revision, and attributes unknown to this code are kept.
    return {
      ...reader,
      put(given: unknown): void {
        workspace.assertOpen(`tx.${alias}.put`);
        collectSecrets(entity.schema, given, secrets);
        const { key, replacing } = prepareEntity(entity, tenant, given);
        const address = { table, key };
        withItem(address, async () => unit.put(address, replacing(await unit.get(address))));
      },
      delete(...values: unknown[]): void {
        workspace.assertOpen(`tx.${alias}.delete`);
        const { address } = locate(execution, entity, values);
        withItem(address, async () => (await unit.get(address)) && unit.delete(address));
      },
    };
  });
}
