<?xml version="1.0" encoding="UTF-8"?>
<service-configuration-info xmlns="{{.Namespace}}">
  <service-configuration-params domain="{{.Domain}}">
    <on-network>
      <tx-and-rx-control>
        <max-data-size-sds-bytes>65536</max-data-size-sds-bytes>
        <max-payload-size-sds-cplane-bytes>1000</max-payload-size-sds-cplane-bytes>
        <max-data-size-fd-bytes>104857600</max-data-size-fd-bytes>
        <max-data-size-auto-recv-bytes>1048576</max-data-size-auto-recv-bytes>
      </tx-and-rx-control>
      <signalling-protection>
        <confidentiality-protection>false</confidentiality-protection>
        <integrity-protection>false</integrity-protection>
      </signalling-protection>
      <protection-between-mcdata-servers>
        <allow-signalling-protection>false</allow-signalling-protection>
      </protection-between-mcdata-servers>
      <file-availability>
        <default-file-availability>120</default-file-availability>
      </file-availability>
      <anyExt>
        <emergency-resource-priority>
          <resource-priority-namespace>mcpttp</resource-priority-namespace>
          <resource-priority-priority>15</resource-priority-priority>
        </emergency-resource-priority>
        <imminent-peril-resource-priority>
          <resource-priority-namespace>mcpttp</resource-priority-namespace>
          <resource-priority-priority>8</resource-priority-priority>
        </imminent-peril-resource-priority>
        <normal-resource-priority>
          <resource-priority-namespace>mcpttp</resource-priority-namespace>
          <resource-priority-priority>0</resource-priority-priority>
        </normal-resource-priority>
      </anyExt>
    </on-network>
  </service-configuration-params>
</service-configuration-info>
