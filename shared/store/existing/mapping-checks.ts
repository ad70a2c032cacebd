import type { Entity, ExistingTable } from "../../definitions/entity.ts";
import { sortFieldsOf } from "../../definitions/entity.ts";
import type { OptionChecks } from "../../definitions/options.ts";
import { own } from "../../values/json-value.ts";
import { fieldNames } from "../../values/schema/survey.ts";
import type { Layout } from "../entities/layout.ts";
import type { Mapping } from "./templates.ts";
import { namesIn, TENANT } from "./templates.ts";

/** What `existingTable` really gives. */
export interface MappedTable extends ExistingTable {
  mappingOf(entity: Entity): Mapping;
  check(checks: OptionChecks, entity: Entity): void;
  layout(entity: Entity): Layout;
}

/** A commit names each field in its condition, and an expression holds 4 KB. */
const MAX_FIELDS = 120;

export function mappingOfEntity(entity: Entity): Mapping | undefined {
  return (entity.table as MappedTable | undefined)?.mappingOf(entity);
}

/** Whether the items say whose they are. */
export function namesTenant({ key, attributes }: Mapping): boolean {
  return namesIn(...Object.values(key), ...Object.values(attributes)).includes(TENANT);
}

export function checkMapping(checks: OptionChecks, entity: Entity, mapping: Mapping): void {
  const { schema, keyFields, indexes, unique = [], version = 1, shared } = entity;
  const fields = fieldNames(schema);
  const fieldsIn = (...templates: readonly string[]): string[] =>
    [...new Set(namesIn(...templates))].filter((name) => name !== TENANT);
  const areSame = (a: readonly string[], b: readonly string[]): boolean => a.toSorted().join() === b.toSorted().join();
  checks
    .that(
      unique.length === 0,
      'the other writers of an existing table would not keep "unique"; keep the value in an entity of its own',
    )
    .that(
      version === 1,
      'the other writers of an existing table would not keep to a "version"; let the schema take both forms',
    )
    .that(
      fields.length <= MAX_FIELDS,
      `on an existing table it can have ${MAX_FIELDS} fields; leave out those that no handler needs`,
    )
    .that(!shared || !namesTenant(mapping), 'it is "shared", so its table cannot name {tenant}')
    .that(
      !keyFields.includes(TENANT),
      "in an existing table's templates, {tenant} is the caller's tenant; rename that key field",
    )
    .that(
      areSame(fieldsIn(...Object.values(mapping.key)), keyFields),
      `the table's "key" must name the entity's key, which is ${keyFields.join(", ")}`,
    );
  for (const [name, { key }] of Object.entries(mapping.indexes))
    for (const field of fieldsIn(...Object.values(key)))
      checks.that(
        fields.includes(field),
        `the table's index "${name}" names {${field}}, which is not in the schema; add it, so that writes can keep the index up`,
      );
  for (const field of fieldsIn(...Object.values(mapping.attributes)))
    checks.that(fields.includes(field), `the table's "attributes" name {${field}}, which is not in the schema`);
  for (const [name, index] of Object.entries(indexes)) {
    const [partition = "", sort = ""] = Object.values(own(mapping.indexes, name)?.key ?? mapping.key);
    const sorted = fieldsIn(sort).filter((field) => !fieldsIn(partition).includes(field));
    checks.that(
      areSame(fieldsIn(partition), index.partition ?? []) &&
        sortFieldsOf(index).every((field, position) => sorted[position] === field) &&
        sorted.every((field) => fields.includes(field)),
      `index "${name}" does not match the keys "${partition}" and "${sort}"; list its keys under the table's "indexes"`,
    );
  }
}
