import {
  AttributeType,
  BillingMode,
  ProjectionType,
  StreamViewType,
  Table,
  type TableProps,
} from "aws-cdk-lib/aws-dynamodb";
import { Construct } from "constructs";
import type { Manifest } from "../build/manifest.ts";
import { AUDIT_LAYOUT, entityLayout, RECEIPTS_LAYOUT, type TableLayout } from "../build/table-layout.ts";
import type { OncewardProps } from "./props.ts";
import type { Tables } from "./resources.ts";
import { removalPolicyOf } from "./retention.ts";

function createTable(scope: Construct, id: string, layout: TableLayout, props: Partial<TableProps>): Table {
  const { STRING, NUMBER } = AttributeType;
  const table = new Table(scope, id, {
    partitionKey: { name: "_pk", type: STRING },
    sortKey: layout.sort === undefined ? undefined : { name: layout.sort, type: STRING },
    billingMode: BillingMode.PAY_PER_REQUEST,
    pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
    ...props,
  });
  for (const { name, partition, sort, numericSort, keysOnly } of layout.indexes) {
    table.addGlobalSecondaryIndex({
      indexName: name,
      partitionKey: { name: partition, type: STRING },
      sortKey: { name: sort, type: numericSort ? NUMBER : STRING },
      projectionType: keysOnly ? ProjectionType.KEYS_ONLY : ProjectionType.ALL,
    });
  }
  return table;
}

/** Every table lives in the parent stack, so that moving a file between modules never moves data. */
export function createTables(scope: Construct, manifest: Manifest, props: OncewardProps): Tables {
  const { encryptionKey, deletionProtection } = props;
  const common = { encryptionKey, deletionProtection, removalPolicy: removalPolicyOf(props) };
  const expiring = { ...common, timeToLiveAttribute: "expiresAt" };
  const folder = new Construct(scope, "Entities");
  return {
    receipts: createTable(scope, "Receipts", RECEIPTS_LAYOUT, { ...expiring, stream: StreamViewType.NEW_IMAGE }),
    audit: createTable(scope, "Audit", AUDIT_LAYOUT, expiring),
    entities: Object.fromEntries(
      manifest.entities.map(({ name, indexes }) => [name, createTable(folder, name, entityLayout(indexes), common)]),
    ),
  };
}
