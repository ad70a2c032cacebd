import type { NestedStack, Stack } from "aws-cdk-lib";
import type { Fields } from "../../shared/internal/values.ts";

export interface Template {
  readonly Resources: Readonly<
    Record<string, { readonly Properties?: Fields; readonly DependsOn?: string | readonly string[] }>
  >;
}

/** A stack's template. References between stacks are resolved just before validation, so it is whole only from then on. */
export function templateOf(stack: Stack): Template {
  return (stack as unknown as { _toCloudFormation(): Template })._toCloudFormation();
}

function referencesIn(value: unknown): string[] {
  if (typeof value !== "object" || value === null) return [];
  const { Ref, "Fn::GetAtt": attribute } = value as { Ref?: string; "Fn::GetAtt"?: readonly string[] };
  const target = Ref ?? attribute?.[0];
  return typeof target === "string" ? [target] : Object.values(value).flatMap(referencesIn);
}

/** The shortest chain of resources that leads from one back to itself. */
function cycleThrough({ Resources }: Template, start: string): string[] | undefined {
  const chains = new Map([[start, [start]]]);
  for (const [id, chain] of chains) {
    const { Properties, DependsOn = [] } = Resources[id] ?? {};
    for (const next of [...referencesIn(Properties), DependsOn].flat()) {
      if (next === start) return [...chain, start];
      if (!chains.has(next)) chains.set(next, [...chain, next]);
    }
  }
  return undefined;
}

/** CDK only warns of a template that CloudFormation would refuse as circular. */
export function cyclesThrough(modules: readonly NestedStack[], template: Template): string[] {
  return modules.flatMap((module) => {
    const cycle = cycleThrough(
      template,
      module.resolve(module.nestedStackParent?.getLogicalId(module.nestedStackResource as never)),
    );
    if (!cycle) return [];
    return (
      `The nested stack of "${module.node.id}" and its parent need each other: ${cycle.join(" -> ")}. ` +
      'Make what targets an endpoint in that endpoint\'s stack, like: new Rule(service.endpoint("name").function.stack, ...)'
    );
  });
}
