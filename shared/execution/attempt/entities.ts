import type { PageOptions } from "../../definitions/context.ts";
import type { Entity, Key } from "../../definitions/entity.ts";
import type { Address } from "../../store/database.ts";
import { decodeEntity, prepareEntity } from "../../store/entity-codec.ts";
import { readIndexPage } from "../../store/index-page.ts";
import { partitionKey } from "../../store/keys.ts";
import type { UnitOfWork } from "../../store/unit-of-work.ts";
import { mapValues, own } from "../../values/json-value.ts";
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
  if (values.length !== entity.keyFields.length)
    throw new TypeError(`${entity.name}: its key is ${entity.keyFields.join(", ")}`);
  return { entity, address: { table: tableOf(execution, entity), key: partitionKey(execution.draft.tenant, values) } };
}

export function wantedBy(execution: Execution): Wanted {
  const { name, load, uses } = execution.operation;
  const locateKey = (key: Key): Located => {
    const entity = Object.values(uses).find((used) => used.name === key.entity);
    if (!entity) throw new TypeError(`${name}: entity "${key.entity}" is not in "uses"; add it there`);
    return locate(execution, entity, key.values);
  };
  const keys = load?.(execution.input, requestOf(execution, {})) ?? {};
  return mapValues(keys, (wanted) => (Array.isArray(wanted) ? wanted.map(locateKey) : locateKey(wanted as Key)));
}

export function addressesIn(wanted: Wanted): Address[] {
  return Object.values(wanted)
    .flat()
    .map(({ address }) => address);
}

async function read(unit: UnitOfWork, { entity, address }: Located): Promise<unknown> {
  const item = await unit.get(address);
  return item && decodeEntity(entity, item);
}

export async function loadWanted(unit: UnitOfWork, wanted: Wanted): Promise<Record<string, unknown>> {
  const entries = Object.entries(wanted).map(async ([alias, what]) => {
    return [
      alias,
      await (Array.isArray(what) ? Promise.all(what.map((each) => read(unit, each))) : read(unit, what)),
    ] as const;
  });
  return Object.fromEntries(await Promise.all(entries));
}

/** The handler's `tx`. */
export function transactionView(execution: Execution, workspace: Workspace): Record<string, object> {
  const { operation, draft, runtime } = execution;
  const { unit } = workspace;
  const withItem = <T>(address: Address, task: () => Promise<T>): Promise<T> =>
    workspace.afterRead(unit.snapshot.load([address]), task);

  return mapValues(operation.uses, (entity) => {
    const reader = {
      get(...values: unknown[]): Promise<unknown> {
        const located = locate(execution, entity, values);
        return withItem(located.address, () => read(unit, located));
      },
      query(index: string, fields: Record<string, unknown>, options: PageOptions = {}): Promise<unknown> {
        const declared = own(entity.indexes, index);
        if (!declared) throw new TypeError(`${entity.name}: there is no index "${index}"; add it to "indexes"`);
        const partition = partitionKey(
          draft.tenant,
          declared.partition.map((field) => fields[field]),
        );
        const reading = readIndexPage(
          runtime.database,
          { table: tableOf(execution, entity), index, partition },
          options,
        );
        return workspace.afterRead(reading, (page) => ({
          ...page,
          items: page.items.map((item) => decodeEntity(entity, item)),
        }));
      },
    };
    if (operation.kind === "query") return reader;
    // A write reads its item first: the commit checks that revision, and attributes unknown to this code are kept.
    return {
      ...reader,
      put(given: unknown): void {
        const { key, encode } = prepareEntity(entity, draft.tenant, given);
        const address = { table: tableOf(execution, entity), key };
        withItem(address, async () => unit.put(address, encode(await unit.get(address))));
      },
      delete(...values: unknown[]): void {
        const { address } = locate(execution, entity, values);
        withItem(address, async () => (await unit.get(address)) && unit.delete(address));
      },
    };
  });
}
