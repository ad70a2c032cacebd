import { DEFAULT_RETRY, jobInRowId } from "../../shared/internal/definitions.ts";
import type { Finding, Item, Job, Runtime, Segment } from "../../shared/internal/runtime.ts";
import {
  fromAttribute,
  fromJobRow,
  jobAddress,
  jobRow,
  Snapshot,
  UnitOfWork,
  withRetries,
} from "../../shared/internal/runtime.ts";

// A job's record never expires, and names the items that it could not deal with.

export type Named = Pick<Finding, "tenant" | "key">;
type Test = (item: Named) => boolean;

const names = (finding: Finding, test: Test): boolean => test(finding) || (!!finding.rival && test(finding.rival));

export function hasFinding({ findings }: Item, test: Test): boolean {
  return (fromAttribute(findings ?? { L: [] }) as Finding[]).some((finding) => names(finding, test));
}

/** The job whose segment has this key. */
export async function jobOf({ receipts, database }: Runtime, key: string): Promise<Job | undefined> {
  const address = jobAddress(receipts, jobInRowId(key));
  return fromJobRow<Job>(await withRetries(DEFAULT_RETRY, () => new Snapshot(database).read(address)));
}

/** A job goes on, without what it has noted of these items. Its cursor moves on with its next page. */
export function forgetInJob({ receipts, database }: Runtime, key: string, isErased: Test): Promise<void> {
  return withRetries(DEFAULT_RETRY, async () => {
    const unit = new UnitOfWork(new Snapshot(database));
    const segment = fromJobRow<Segment>(await unit.get(receipts.address(key)));
    const job = fromJobRow<Job>(await unit.read(jobAddress(receipts, jobInRowId(key))));
    if (!segment) return;
    const findings = segment.findings.filter((finding) => !names(finding, isErased));
    unit.put(
      receipts.address(key),
      jobRow(receipts, { ...segment, findings, cursor: job && !job.isCancelled ? segment.cursor : undefined }),
    );
    await unit.commit();
  });
}
