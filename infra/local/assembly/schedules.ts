import { DAY, MINUTE } from "../../../shared/internal/values.ts";
import { arnOf, type Resource } from "./template.ts";

/** One target of a rule that fires at a fixed rate. */
export interface ScheduleSpec<Lambda> {
  readonly rule: string;
  readonly everyMs: number;
  /** A function, or the name of a queue. */
  readonly target: Lambda | string;
  /** JSON. */
  readonly input: string;
  readonly group?: string | undefined;
}

interface Rule {
  readonly State?: string;
  readonly ScheduleExpression?: string;
  readonly Targets?: readonly {
    readonly Arn: string;
    readonly Input?: string;
    readonly InputPath?: string;
    readonly InputTransformer?: object;
    readonly SqsParameters?: { readonly MessageGroupId?: string };
  }[];
}

const UNITS: Readonly<Record<string, number>> = { minute: MINUTE, hour: 60 * MINUTE, day: DAY };
/** A timer cannot wait much longer. */
const LONGEST = 24 * DAY;
const EVENT = JSON.stringify({ source: "aws.events", "detail-type": "Scheduled Event", detail: {} });

/** The rules that the runner fires, and a notice for each rule or schedule that it does not. */
export function readSchedules<Lambda>(
  resources: readonly Resource[],
  functionAt: (arn: string) => Lambda | undefined,
): { schedules: ScheduleSpec<Lambda>[]; notices: string[] } {
  const schedules: ScheduleSpec<Lambda>[] = [];
  const notices = new Set<string>();
  const queues = resources.filter(({ type }) => type === "AWS::SQS::Queue").map(({ name }) => name);
  for (const { type, name, properties } of resources) {
    const { State, ScheduleExpression = "", Targets = [] } = properties as Rule;
    const rule = name.replace(/[0-9A-F]{8}-\w{8}$/, "");
    const skip = (why: string): unknown => notices.add(`${rule} will not fire here: ${why}.`);
    if (State === "DISABLED") continue;
    if (type === "AWS::Scheduler::Schedule") skip("the runner has no EventBridge Scheduler");
    if (type !== "AWS::Events::Rule") continue;
    const [, count, unit = ""] = /^rate\((\d+) (minute|hour|day)s?\)$/.exec(ScheduleExpression) ?? [];
    const everyMs = Math.min(Number(count) * (UNITS[unit] ?? 0), LONGEST);
    for (const { Arn, Input = EVENT, InputPath, InputTransformer, SqsParameters } of Targets) {
      const target = functionAt(Arn) ?? queues.find((queue) => Arn === arnOf("AWS::SQS::Queue", queue));
      if (!everyMs)
        skip(
          ScheduleExpression
            ? "the runner fires only rules with a rate"
            : 'the runner has no bus; for a trigger, use "onceward fire"',
        );
      else if (!target) skip("its target is neither a queue of this app nor a function of Onceward's");
      else if (InputPath ?? InputTransformer) skip("the runner gives only a constant input");
      else schedules.push({ rule, everyMs, target, input: Input, group: SqsParameters?.MessageGroupId });
    }
  }
  return { schedules, notices: [...notices] };
}
