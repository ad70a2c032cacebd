import type * as z from "zod";
import { fieldNames, holdsAny, pathTo } from "../values/schema/survey.ts";
import { OptionChecks } from "./options.ts";
import type { Versioned } from "./versions.ts";

type KeyValue = string | number | bigint | Date;
type FieldsOf<Item, Value> = { [F in keyof Item]-?: NonNullable<Item[F]> extends Value ? F : never }[keyof Item] &
  string;

/** Groups items by the `partition` fields and orders each group by `sort`. An item that lacks one is left out. */
interface Index<Partition extends string = string, Sort extends string = string> {
  readonly partition: readonly Partition[];
  readonly sort: Sort;
}

/** Names one item, for `load`. */
export interface Key<Item = unknown> {
  readonly entity: string;
  readonly values: readonly KeyValue[];
  /** Only a type: never set. */
  readonly item?: Item;
}

/** One DynamoDB table of items that share a schema. */
export interface Entity<
  Item = unknown,
  KeyValues extends readonly unknown[] = never,
  Indexes = Readonly<Record<string, Index>>,
> extends Versioned {
  readonly kind: "entity";
  readonly name: string;
  readonly schema: z.ZodType<Item>;
  readonly keyFields: readonly string[];
  readonly indexes: Indexes;
  /** The key of the item whose key fields have these values. */
  readonly key: (...values: KeyValues) => Key<Item>;
}

/** The type of an entity's items. */
export type ItemOf<E extends Entity> = z.output<E["schema"]>;

/** Defines an entity. Its items are checked against `schema` on every write. */
export function defineEntity<
  Item extends object,
  const Fields extends readonly FieldsOf<Item, KeyValue>[],
  const Indexes extends Readonly<
    Record<string, Index<FieldsOf<Item, KeyValue | boolean>, FieldsOf<Item, KeyValue>>>
  > = Record<never, never>,
>(
  options: Versioned & {
    readonly name: string;
    readonly schema: z.ZodType<Item>;
    /** The fields that identify an item within its tenant. */
    readonly key: Fields;
    readonly indexes?: Indexes;
  },
): Entity<Item, { [N in keyof Fields]: NonNullable<Item[Fields[N] & keyof Item]> }, Indexes> {
  const { name, schema, key, indexes = {} as Indexes, version, upgrade } = options;
  const checks = OptionChecks.of("entity", options, ["schema", "key", "indexes", "version", "upgrade"])
    .schema("schema", schema)
    .carried("schema", schema, "stored")
    .versioned(options)
    .that(Array.isArray(key) && key.length > 0, '"key" must list at least one field, like ["sku"]');
  const fields = fieldNames(schema);
  checks.that(!fields.some((field) => field.startsWith("_")), 'field names that start with "_" are reserved');
  checks.that(
    !holdsAny(schema, "transform"),
    `in "schema", ${pathTo(schema, "transform")}: a transform would run again on every write; use z.codec(), or transform the command's input`,
  );
  for (const [indexName, index] of Object.entries(indexes)) {
    checks
      .that(/^[a-zA-Z][a-zA-Z0-9]{2,63}$/.test(indexName), `index "${indexName}" must be 3 to 64 letters and digits`)
      .keys(index, ["partition", "sort"], `indexes.${indexName}.`);
  }
  for (const field of [...key, ...Object.values(indexes).flatMap((index) => [...index.partition, index.sort])]) {
    checks.that(fields.includes(field), `"${field}" is used as a key but is not in the schema`);
  }
  return {
    kind: "entity",
    name,
    schema,
    keyFields: key,
    indexes,
    version,
    upgrade,
    key: (...values) => ({ entity: name, values: values as readonly KeyValue[] }),
  };
}
