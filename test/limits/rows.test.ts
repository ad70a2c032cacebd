import { expect, test } from "vitest";
import { changeRows } from "../../shared/limits/rows.ts";
import { toRow } from "../../shared/store/format.ts";
import { Snapshot } from "../../shared/store/snapshot.ts";
import { UnitOfWork } from "../../shared/store/unit-of-work.ts";
import { operatorOf, serviceBeside } from "../support/beside.ts";
import { command } from "../support/definitions.ts";

test("a limit's row is written only over what the decision read, though a shared snapshot has since learnt more", async () => {
  const service = await serviceBeside(undefined, { definitions: [command("idle")] });
  const runtime = operatorOf(service, service.dynamodb);
  const [id, shared] = ["_limit.shared.service.row.0", new Snapshot(runtime.database)];
  const first = new UnitOfWork(new Snapshot(runtime.database));
  first.put(runtime.receipts.address(id), toRow({ taken: [] }));
  await first.commit();
  const take = (name, meanwhile) => async (rows) => {
    const { taken } = await rows.read(id);
    await meanwhile?.shift()?.();
    await rows.write(id, { taken: [...taken, name] });
  };
  const between = () => changeRows(runtime, take("other")).then(() => shared.forgetAll());
  await changeRows(runtime, take("own", [between]), shared);
  expect((await changeRows(runtime, (rows) => rows.read(id))).taken).toEqual(["other", "own"]);
});
