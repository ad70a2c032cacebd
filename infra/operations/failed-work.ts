/** Work that was set aside. */
export interface FailedWork {
  readonly id: string;
  readonly name: string;
  readonly tenant: string;
  readonly caller: string;
  readonly correlationId: string;
  readonly failedAt: number;
  readonly deliveries: number;
  readonly code: string | undefined;
  readonly error: string | undefined;
  /** Of the last error that was thrown. */
  readonly stack?: string | undefined;
  /** The input as JSON, or an unreadable message's body. Absent if it may hold a sensitive value. */
  readonly body: string | undefined;
}
