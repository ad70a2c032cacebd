import type { Address } from "../store/database.ts";
import type { Snapshot } from "../store/snapshot.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
import type { Receipt } from "./receipt.ts";

/** What ordering keys and the parts of large bodies need of the table that they share with the receipts. */
export interface Rows {
  address(id: string): Address;
  expiry(): number;
  look(source: Snapshot | UnitOfWork, id: string): Promise<Receipt | undefined>;
}
