<?xml version="1.0" encoding="UTF-8"?>
<{{.Service}}-UE-configuration xmlns="{{.Namespace}}" domain="{{.Domain}}">
  <name>{{xml .Organisation}}</name>
  <common>
{{- if eq .Service "mcptt"}}
    <private-call>
      <Max-Simul-Call-N10>2</Max-Simul-Call-N10>
    </private-call>
    <MCPTT-Group-Call>
      <Max-Simul-Call-N4>3</Max-Simul-Call-N4>
      <Max-Simul-Trans-N5>5</Max-Simul-Trans-N5>
      {{- template "groups" .}}
    </MCPTT-Group-Call>
{{- else if eq .Service "mcvideo"}}
    <MCVIDEO-Private-Call>
      <Max-Simul-Call-Nc10>1</Max-Simul-Call-Nc10>
    </MCVIDEO-Private-Call>
    <MCVIDEO-Group-Call>
      <Max-Simul-Call-Nc4>2</Max-Simul-Call-Nc4>
      <Max-Simul-Trans-Nc5>2</Max-Simul-Trans-Nc5>
      {{- template "groups" .}}
    </MCVIDEO-Group-Call>
{{- else}}
    <short-data-service/>
    <file-distribution/>
    <conversation-management/>
    <transmission-control/>
    <reception-control/>
{{- end}}
  </common>
  <on-network>
    <IPv6Preferred>false</IPv6Preferred>
    <Relay-Service>false</Relay-Service>
{{- if eq .Service "mcvideo"}}
    <Relayed-MCVIDEO-Group>
      <MCVIDEO-Group-ID/>
      <Relay-Service-Code/>
    </Relayed-MCVIDEO-Group>
{{- end}}
  </on-network>
{{- if eq .Service "mcvideo"}}
  <anyExt/>
{{- end}}
</{{.Service}}-UE-configuration>
{{- define "groups"}}
      <Prioritized-{{.Label}}-Group>
        <{{.Label}}-Group-Priority>
          <{{.Label}}-Group-ID>{{xml .PlaceholderGroup}}</{{.Label}}-Group-ID>
          <group-priority-hierarchy>1</group-priority-hierarchy>
        </{{.Label}}-Group-Priority>
      </Prioritized-{{.Label}}-Group>
{{- end}}
