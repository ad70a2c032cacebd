/** One message for one command's or subscriber's queue. */
export interface Parcel {
  readonly name: string;
  readonly body: string;
  readonly delaySeconds: number;
  /** The FIFO group of an ordered command. */
  readonly lane?: string | undefined;
  readonly xray?: string | undefined;
}

/** How the relay reaches the queues and the topic. */
export interface Carrier {
  /** Resolves to the parcels that were not sent, with the reason for each. */
  send(parcels: readonly Parcel[]): Promise<Map<Parcel, Error>>;
  publish(event: string, envelope: string): Promise<void>;
}

export function isMissingQueue(error: Error): boolean {
  return /QueueDoesNotExist|NonExistentQueue/.test(error.name);
}
