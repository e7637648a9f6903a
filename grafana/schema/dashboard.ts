// What a dashboard's JSON may hold, from Grafana's own types. .ci/lint-grafana checks the file against it.
import type * as grafana from "@grafana/schema";
import type * as stat from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type * as table from "@grafana/schema/dist/esm/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen";
import type * as series from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";

/** JSON has the values of enums, not their members. */
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;

/** The package has no type for a Prometheus query. */
interface Query extends grafana.DataQuery {
  expr: string;
  legendFormat?: string;
  instant?: boolean;
  format?: "table";
}

/** Grafana fills in the options that a panel leaves out. */
interface Panel<Type, Options, Custom> extends Omit<grafana.Panel, "type" | "targets" | "options" | "fieldConfig"> {
  type: Type;
  targets: Query[];
  options: Partial<Options>;
  fieldConfig: {
    defaults: Omit<grafana.FieldConfig, "custom"> & { custom?: Partial<Custom> };
    overrides: grafana.FieldConfigSource["overrides"];
  };
}

export type Dashboard = Json<
  Omit<grafana.Dashboard, "panels"> & {
    panels: (
      | grafana.RowPanel
      | Panel<"stat", stat.Options, never>
      | Panel<"table", table.Options, table.FieldConfig>
      | Panel<"timeseries", series.Options, series.FieldConfig>
    )[];
  }
>;
