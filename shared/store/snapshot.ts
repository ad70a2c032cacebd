import type { Item } from "./attributes.ts";
import { type Address, addressId, type Database, isInTable } from "./database.ts";

/** What one invocation believes the tables hold. It may be wrong: every commit checks the part that it relied on. */
export class Snapshot {
  readonly database: Database;
  readonly #items = new Map<string, Item | undefined>();
  #gathering: { wanted: Map<string, Address>; done: Promise<void> } | undefined;

  constructor(database: Database) {
    this.database = database;
  }

  /** Fetches what is not yet known. Calls made in the same tick share one request. */
  async load(addresses: readonly Address[]): Promise<void> {
    const missing = addresses.filter((address) => !this.#items.has(addressId(address)));
    if (missing.length === 0) return;
    this.#gathering ??= this.#gather();
    for (const address of missing) this.#gathering.wanted.set(addressId(address), address);
    await this.#gathering.done;
  }

  async read(address: Address): Promise<Item | undefined> {
    // It can be forgotten again while it loads.
    while (!this.#items.has(addressId(address))) await this.load([address]);
    return this.#items.get(addressId(address));
  }

  has(address: Address): boolean {
    return this.#items.has(addressId(address));
  }

  /** Whether the item is known to exist. */
  holds(address: Address): boolean {
    return this.#items.get(addressId(address)) !== undefined;
  }

  learn(address: Address, item: Item | undefined): void {
    this.#items.set(addressId(address), item);
  }

  /** Saves reading a key that should be new. If it is not, the commit fails and returns the item. */
  assumeAbsent(address: Address): void {
    if (!this.#items.has(addressId(address))) this.learn(address, undefined);
  }

  forget(address: Address): void {
    this.#items.delete(addressId(address));
  }

  /** Forgets all but one table's items. */
  keepOnly(table: string): void {
    for (const id of this.#items.keys()) if (!isInTable(id, table)) this.#items.delete(id);
  }

  forgetAll(): void {
    this.#items.clear();
  }

  #gather(): { wanted: Map<string, Address>; done: Promise<void> } {
    const wanted = new Map<string, Address>();
    const fetch = async (): Promise<void> => {
      this.#gathering = undefined;
      const found = await this.database.get([...wanted.values()]);
      // A slow read must not replace what a handler has been shown since.
      for (const id of wanted.keys()) if (!this.#items.has(id)) this.#items.set(id, found.get(id));
    };
    return { wanted, done: Promise.resolve().then(fetch) };
  }
}
