import { createInterface } from "node:readline";
import { erase, type Subject, survey } from "../../operations/erasure.ts";
import type { Pass, Tally } from "../../operations/erasure-pass.ts";
import { printable } from "../../printable.ts";
import { UserError } from "../../user-error.ts";
import type { OutputOptions } from "../output.ts";
import { counted, print, progress } from "../output.ts";
import type { TargetOptions } from "../target.ts";
import { entityOf, findTarget, operatorName } from "../target.ts";

interface Options extends TargetOptions, OutputOptions {
  readonly tenant?: string;
  readonly caller?: string;
  readonly item?: readonly string[];
  readonly include?: readonly string[];
  readonly yes?: boolean;
  readonly dryRun?: boolean;
}

const ONE_OF = new Map([
  ["receipts", "receipt"],
  ["audit entries", "audit entry"],
]);

const listed = (tally: Tally): string[] =>
  Object.entries(tally).map(([kind, count]) => `  ${counted(count, ONE_OF.get(kind) ?? kind, kind)}`);

const firstOf = (ids: readonly string[]): string[] => [
  ...ids.slice(0, 20).map((id) => `  ${id}`),
  ...(ids.length > 20 ? [`  and ${ids.length - 20} more, which --json lists`] : []),
];

function limitsOf({ unreachable, related = [] }: Pick<Pass, "unreachable" | "related">): string[] {
  const advice =
    'These commands led to its changes, or have its key in their input. See each with "onceward trace --json", and erase it with --include:';
  return [
    "It cannot reach:",
    ...unreachable.map((line) => `  ${line}`),
    ...(related.length > 0 ? [advice, ...firstOf(related)] : []),
  ];
}

async function ask(question: string): Promise<string | undefined> {
  process.stderr.write(printable(question));
  for await (const line of createInterface({ input: process.stdin })) return line.trim();
  return undefined;
}

export async function eraseData(options: Options): Promise<void> {
  const { caller, tenant, include } = options;
  const target = await findTarget(options);
  const { runtime, client } = target;
  if (tenant !== undefined && !runtime.settings.multiTenant) throw new UserError("this service has no tenants");
  const [entity, ...key] = options.item ?? [];
  const item = entity === undefined ? undefined : { entity: (await entityOf(target, entity, tenant)).name, key };
  const subject = (item ? { item, tenant, include } : { caller, tenant }) as Subject;
  const estate = { runtime, client, entities: await target.entities() };
  const name = item ? key.join(" ").trim() || entity : (caller ?? tenant);
  const report = progress();
  let rows = 0;
  const onRow = (): void => report(`Read ${++rows} rows...`);

  if (options.dryRun || !options.yes) {
    const surveyed = await survey(estate, subject, onRow);
    const { found, unreachable, related } = surveyed;
    const what = item
      ? `the recorded values of "${name}" in ${entity}, and the inputs and results of its commands,`
      : caller === undefined
        ? `all of the tenant "${name}"`
        : `the inputs and results of the caller "${name}", and cancels their waiting work,`;
    const lines = [
      `This erases ${what} from ${target.label}:`,
      ...(listed(found).length > 0 ? listed(found) : ["  nothing"]),
      ...limitsOf(surveyed),
    ];
    if (options.dryRun) return print(options, { found, unreachable, related }, () => lines);
    if (listed(found).length === 0 && !related?.length)
      throw new UserError(`nothing is held for "${name}" in ${target.label}`);
    console.error(lines.map(printable).join("\n"));
    if ((await ask(`It cannot be undone. Type "${name}" to go on: `)) !== name)
      throw new UserError("nothing was erased");
  }
  const { erased, left, isComplete, unended, unreachable, related } = await erase(
    estate,
    subject,
    operatorName(),
    onRow,
  );
  print(options, { erased, left, isComplete, unended, unreachable, related }, () => [
    ...(listed(erased).length > 0 ? ["Erased:", ...listed(erased)] : ["There was nothing to erase."]),
    ...(options.yes ? limitsOf({ unreachable, related }) : []),
    ...(!options.yes && related?.length
      ? [`Not erased: ${counted(related.length, "command")} listed above for --include.`]
      : []),
    ...(left > 0
      ? [
          `${counted(left, "command")} had not ended, and erase cancels nothing that was sent by the service, has begun, or is in another tenant's order. See each with "onceward status". Let it end, or cancel, replay or discard it, and then run this again.`,
          ...firstOf(unended),
        ]
      : []),
    ...(isComplete || left > 0 ? [] : ["More was still being written. Stop what is writing it, and run this again."]),
  ]);
  if (!isComplete) process.exitCode = 1;
}
