import { Cron } from "croner";
import { DAY, HOUR, MINUTE } from "../../values/time.ts";

/** The ticks after one time and up to another, in order. The two are at most a day apart. */
export type Ticks = (after: number, through: number) => number[];

/** Counted from 1970, so that every instance agrees on them. */
export function ticksAtRate(everyMs: number): Ticks {
  return (after, through) => {
    const [first, last] = [Math.floor(after / everyMs) + 1, Math.floor(through / everyMs)];
    return Array.from({ length: Math.max(0, last - first + 1) }, (_, n) => (first + n) * everyMs);
  };
}

/**
 * The library says which times on the wall match, and this says when the wall shows them. A time that a change of the
 * clocks skips comes as much later as they moved. One that is repeated counts the first time, unless every hour matches.
 */
export function ticksOfCron(expression: string, timeZone: string): Ticks {
  const wall = new Cron(expression, { utcOffset: 0, mode: "5-part" });
  const zone = new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
  const offsetAt = (time: number): number => {
    const [, sign = "+", hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(zone.format(time)) ?? [];
    return Number(`${sign}1`) * (Number(hours) * HOUR + Number(minutes) * MINUTE);
  };
  const isHourly = /^\s*(@hourly|\S+\s+(\*|\*\/1|0-23)\s)/.test(expression);
  return (after, through) => {
    const offsets = [...new Set([offsetAt(after - DAY), offsetAt(through + DAY)])];
    const ticks = new Set<number>();
    const next = (time: number): number => wall.nextRun(new Date(time))?.getTime() ?? Number.POSITIVE_INFINITY;
    for (let shown = next(after + Math.min(...offsets)); shown <= through + Math.max(...offsets); shown = next(shown)) {
      const times = offsets.map((offset) => shown - offset);
      const real = offsets.length === 1 ? times : times.filter((time) => time + offsetAt(time) === shown);
      for (const time of isHourly ? real : [real[0] ?? (times[0] as number)]) ticks.add(time);
    }
    return [...ticks].filter((time) => time > after && time <= through).sort((a, b) => a - b);
  };
}

export function neverTicks(expression: string): boolean {
  return new Cron(expression, { utcOffset: 0, mode: "5-part" }).nextRun() === null;
}
