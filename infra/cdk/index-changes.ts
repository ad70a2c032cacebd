import { digest } from "../../shared/internal/values.ts";
import type { Template } from "./cycles.ts";

interface Index {
  readonly IndexName: string;
  readonly Projection: { readonly ProjectionType: string };
}

/** A table's global indexes, as the lock file has them. One that holds only some fields has their digest after a colon. */
export function indexesOf({ Resources }: Template, id: string): string {
  return ((Resources[id]?.Properties?.GlobalSecondaryIndexes ?? []) as Index[])
    .map(({ IndexName, Projection }) =>
      Projection.ProjectionType === "ALL"
        ? IndexName
        : `${IndexName}:${digest(JSON.stringify(Projection)).slice(0, 6)}`,
    )
    .sort()
    .join(" ");
}

/** What CloudFormation would refuse in going from one set of indexes to the other. */
export function indexWarnings(table: string, before: string, now: string): string[] {
  const [old, next] = [before, now].map(
    (text) => new Map(text.match(/\S+/g)?.map((index) => [index.split(":")[0], index])),
  ) as [Map<string, string>, Map<string, string>];
  const changed = [...new Set(next.keys()).symmetricDifference(old)];
  const refitted = [...next].filter(([name, index]) => (old.get(name) ?? index) !== index);
  return [
    ...(changed.length > 1
      ? [
          `${table} changes the indexes ${changed.join(" and ")}. If it is deployed already, change one in each deployment.`,
        ]
      : []),
    ...refitted.map(
      ([name]) =>
        `${table} changes the fields that its index ${name} holds, "expiresAt" among them. If it is deployed already, remove the index in one deployment, and add it in the next.`,
    ),
  ];
}
