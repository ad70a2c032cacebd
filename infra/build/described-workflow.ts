import type { Operation, Target } from "../../shared/internal/definitions.ts";
import { mapValues, own } from "../../shared/internal/values.ts";
import { toJsonSchema } from "./json-schema.ts";
import type { DescribedWorkflow } from "./manifest.ts";
import { plainFieldsOf } from "./plain-fields.ts";

export function describeWorkflow(
  { workflow }: Operation,
  targets: Readonly<Record<string, Target>> | undefined,
): DescribedWorkflow | undefined {
  if (!workflow) return undefined;
  const { key, stages, signals, receives, onFailure, upgrade } = workflow;
  const namedIn = (code: string, stage: string): string[] =>
    Object.keys(stages).filter(
      (name) => new RegExp(`["'\`]${name}["'\`]`).test(code) || own(onFailure, stage) === name,
    );
  return {
    key,
    stages: mapValues(stages, (handler, stage) => namedIn(String(handler), stage)),
    renamed: upgrade.stages,
    signals: Object.keys(signals),
    signalData: Object.entries(signals).map(([name, schema]) => ({
      name,
      schema: toJsonSchema(schema, "input"),
      plainFields: plainFieldsOf(schema),
    })),
    needs: mapValues(receives, (declared) => {
      const command = own(targets, declared)?.name;
      return command ? { branches: command } : { signal: declared };
    }),
  };
}
