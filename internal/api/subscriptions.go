package api

import "time"

// Subscription is a SIP subscription, live or recently ended.
type Subscription struct {
	ID         string `json:"id"`
	Subscriber string `json:"subscriber" doc:"The user name, client ID or asserted identity"`
	Login      string `json:"login,omitempty" doc:"The log-in that its token came from"`

	Contact   string   `json:"contact" doc:"The subscriber's SIP URI"`
	Source    string   `json:"source" doc:"The address that its SUBSCRIBE came from"`
	Transport string   `json:"transport" enum:"UDP,TCP,TLS"`
	Mode      string   `json:"mode" enum:"no-patching,xcap-patching,aggregate"`
	Protected bool     `json:"protected" doc:"Whether its bodies are encrypted and signed; false once it has ended"`
	Entries   []string `json:"entries" nullable:"false" doc:"The first 100 URIs of its resource list"`
	// EntryCount may be above len(Entries).
	EntryCount int    `json:"entry_count"`
	Node       string `json:"node,omitempty" doc:"The SIP address of the node that holds it"`

	Created      time.Time `json:"created"`
	Expires      time.Time `json:"expires"`
	LastDelivery time.Time `json:"last_delivery,omitzero" doc:"When it last acknowledged a NOTIFY"`
	Ended        time.Time `json:"ended,omitzero"`
	EndCause     string    `json:"end_cause,omitempty" enum:"unsubscribed,expired,rejected,refused,unreachable,too-large" doc:"rejected: its log-in was revoked or its user disabled; refused: it answered a NOTIFY with an error; unreachable: it did not answer one"`
}

// SubscriptionCounts counts what is live on all nodes.
type SubscriptionCounts struct {
	Subscriptions int `json:"subscriptions"`
	Subscribers   int `json:"subscribers" doc:"Distinct users and servers"`
	Logins        int `json:"logins" doc:"Distinct log-ins, which is about the number of radios"`
	Nodes         int `json:"nodes" doc:"The nodes that serve SIP"`
}

// Spread says how far the present version of a resource has spread.
type Spread struct {
	Subscribers  int `json:"subscribers" doc:"The subscriptions that cover it"`
	Acknowledged int `json:"acknowledged" doc:"Those that have acknowledged all that they may see of its present version"`
}

// Acknowledgements is the [Spread] of a document on all nodes.
type Acknowledgements struct {
	Spread
	Keys        *Spread `json:"keys,omitempty" doc:"The same for a group's keys"`
	SilentNodes int     `json:"silent_nodes,omitempty" doc:"Nodes that did not answer, and whose subscribers are not counted"`
}
