import type { Entity, ExistingTable } from "../../definitions/entity.ts";
import { OptionChecks } from "../../definitions/options.ts";
import { isPlainObject } from "../../values/json-value.ts";
import { defOf, kindOf, type Schema } from "../../values/schema/definition.ts";
import { allAlternatives, fieldNames, isAny, schemasAt } from "../../values/schema/survey.ts";
import { trial } from "../../values/schema/trial.ts";
import type { Layout } from "../entities/layout.ts";
import { existingLayout } from "./existing-layout.ts";
import type { MappedTable } from "./mapping-checks.ts";
import { checkMapping } from "./mapping-checks.ts";
import type { Mapping } from "./templates.ts";
import { namesIn } from "./templates.ts";

/** Says how an entity's items lie in a table that you already have, for the `table` of `defineEntity`. */
export function existingTable(options: {
  /** The table's name, unless the construct's `existingTables` has an entry under it. */
  readonly name: string;
  /** The partition key and then any sort key, like `{ pk: "ORG#{tenant}", sk: "TICKET#{ticketId}" }`. */
  readonly key: Readonly<Record<string, string>>;
  /** What marks an item as this entity's, or this tenant's, like `{ type: "ticket", orgId: "{tenant}" }`. */
  readonly attributes?: Readonly<Record<string, string>>;
  /** The table's index for each of the entity's. One that is not listed uses the table's own key. */
  readonly indexes?: Readonly<
    Record<
      string,
      {
        readonly name: string;
        readonly key: Readonly<Record<string, string>>;
        /** Set it unless the index holds every attribute. Items are then fetched from the table. */
        readonly keysOnly?: boolean;
      }
    >
  >;
  /** Keys are in lower case, as ElectroDB writes them. Default: false. */
  readonly lowerCase?: boolean;
}): ExistingTable {
  const { name, key, attributes = {}, indexes = {}, lowerCase = false } = options;
  const areTemplates = (templates: unknown, least: number, most: number): boolean =>
    isPlainObject(templates) &&
    Object.values(templates).every((template) => typeof template === "string" && template !== "") &&
    Object.keys(templates).length >= least &&
    Object.keys(templates).length <= most;
  const checks = new OptionChecks(`existing table ${JSON.stringify(name)}`)
    .keys(options, ["name", "key", "attributes", "indexes", "lowerCase"])
    .that(typeof name === "string" && /^[\w.-]{3,200}$/.test(name), '"name" must be a table\'s name')
    .that(areTemplates(key, 1, 2), '"key" must look like { pk: "ORG#{tenant}", sk: "TICKET#{ticketId}" }')
    .that(areTemplates(attributes, 0, 100), '"attributes" must look like { type: "ticket" }');
  for (const [alias, index] of Object.entries(indexes)) {
    checks
      .keys(index, ["name", "key", "keysOnly"], `indexes.${alias}.`)
      .that(
        index.name && areTemplates(index.key, 2, 2),
        `"indexes.${alias}" needs a "name", and a "key" with a partition key and a sort key`,
      );
  }
  const templates = [key, attributes, ...Object.values(indexes).map((index) => index.key)].flatMap(Object.values);
  const mappingOf = ({ schema }: Entity): Mapping => {
    const isNumeric = (field: string): boolean =>
      schemasAt(schema, field).some((each) => {
        const codec = allAlternatives(each).find((one) => kindOf(one) === "codec");
        return isAny((codec && defOf(codec).in) ?? each, "number", "bigint");
      });
    // Where a missing Set means something else, an empty one has to be stored.
    const isEmptyIfMissing = (each: Schema): boolean => {
      if (!isAny(each, "set")) return false;
      const { value, issues } = trial(each, undefined);
      return issues.length > 0 || (value instanceof Set && value.size === 0);
    };
    return {
      name,
      key,
      attributes,
      indexes,
      lowerCase,
      numeric: [...new Set(namesIn(...templates))].filter(isNumeric),
      sets: fieldNames(schema).filter((field) => schemasAt(schema, field).every(isEmptyIfMissing)),
    };
  };
  const layouts = new WeakMap<Entity, Layout>();
  const table: MappedTable = {
    kind: "existing-table",
    name,
    mappingOf,
    check: (entityChecks, entity) => checkMapping(entityChecks, entity, mappingOf(entity)),
    layout: (entity) =>
      layouts.get(entity) ?? (layouts.set(entity, existingLayout(entity, mappingOf(entity))).get(entity) as Layout),
  };
  return table;
}
