import {
  declaredEntity,
  type Links,
  type Operation,
  operationOf,
  resolveSends,
  withInner,
} from "../../shared/internal/definitions.ts";
import type { Definition, Entity } from "../../shared/internal/types.ts";

export interface Gathered {
  readonly operations: ReadonlyMap<string, Operation>;
  readonly entities: ReadonlyMap<string, Entity>;
  readonly links: Links;
}

/** Some definitions, with all that they send, run and use. */
export async function gather(definitions: readonly Definition[]): Promise<Gathered> {
  const found = new Set(definitions.map(operationOf));
  const links = {};
  for (const operation of found) {
    const resolved = await resolveSends(operation);
    Object.assign(links, resolved.links);
    for (const other of [...withInner(operation), ...resolved.sent]) found.add(other);
  }
  // One that is listed stands in for any other of its name.
  const operations = new Map([...found].reverse().map((operation) => [operation.name, operation]));
  const used = [...operations.values()].flatMap(({ uses }) => Object.values(uses));
  return { operations, links, entities: new Map(used.map((entity) => [entity.name, declaredEntity(entity)])) };
}
